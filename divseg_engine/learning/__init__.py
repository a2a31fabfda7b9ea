"""What accepted objects teach about their class."""
