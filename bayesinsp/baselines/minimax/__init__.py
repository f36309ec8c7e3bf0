"""The minimax rule, and the worst case of any rule under an approval test."""
