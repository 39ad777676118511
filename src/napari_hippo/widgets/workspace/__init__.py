"""What a viewer's docks share: the session, its lanes, the live run, tools, keys and controls."""
