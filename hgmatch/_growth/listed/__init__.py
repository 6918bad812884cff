"""Growth among candidates that descriptors or the user have listed: under one map, or local ones."""
