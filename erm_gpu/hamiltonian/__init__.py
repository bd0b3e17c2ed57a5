"""What is to be solved: sites, operators, terms and their validation."""
