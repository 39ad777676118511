"""The network: a 3D U-Net that spends little at full resolution, where a CPU pays most."""

from itertools import pairwise

import torch
from torch import nn

from napari_hippo.prior.network import OUTPUTS


def _block(inputs: int, outputs: int, kernel: int = 3, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv3d(inputs, outputs, kernel, stride, (kernel - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm3d(outputs), nn.ReLU(inplace=True))


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.body = nn.Sequential(_block(width, width), _block(width, width)[:2])

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.relu(x + self.body(x))


class UNet(nn.Module):
    """Takes intensities and the field of view; gives one logit for each of `OUTPUTS`."""

    def __init__(self, widths: tuple[int, ...] = (16, 32, 64, 96)) -> None:
        super().__init__()
        steps = list(pairwise(widths))
        self.stem = _block(2, widths[0])
        self.down = nn.ModuleList(nn.Sequential(_block(a, b, 2, 2), _Residual(b)) for a, b in steps)
        self.up = nn.ModuleList(nn.ConvTranspose3d(b, a, 2, 2) for a, b in steps)
        self.merge = nn.ModuleList([_block(widths[0], widths[0]), *map(_Residual, widths[1:-1])])
        self.head = nn.Conv3d(widths[0], len(OUTPUTS), 1)
        nn.init.constant_(self.head.bias, -4.0)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        levels = [self.stem(x)]
        for down in self.down:
            levels.append(down(levels[-1]))
        x = levels.pop()
        for up, merge in zip(reversed(self.up), reversed(self.merge), strict=True):
            x = merge(up(x) + levels.pop())
        return self.head(x)
