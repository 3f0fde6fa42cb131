"""What a reader must know about a result, in plain words."""
