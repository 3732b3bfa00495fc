"""Roost's business logic, in layers. It may import `models`, and knows no GraphQL.

A service takes the acting user and does its own authorization.
"""
