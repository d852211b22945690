"""Judges the owner's firewall and policy rules, given as values: do they let repairs work?"""
