"""The simulation study of Mollica and Tardella (2017, section 4.1), or any like it."""
