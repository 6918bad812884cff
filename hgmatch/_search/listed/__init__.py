"""The search where the candidates are listed beforehand, by descriptors or as putative matches."""
