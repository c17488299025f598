"""The declaration that every solver works from, and how a user's UFL form becomes one."""
