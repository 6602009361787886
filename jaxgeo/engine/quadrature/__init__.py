"""Integration over weighted nodes, a chunk at a time, with more nodes where a check fails."""
