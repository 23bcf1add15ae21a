"""Readers of text: tables with named columns, and bare grids of numbers."""
