"""Joins the files of one person into one recording, in which nothing is written twice."""
