"""Groupwise registration: place unordered sets on one consensus."""
