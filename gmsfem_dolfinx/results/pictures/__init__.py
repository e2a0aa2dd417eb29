"""Pictures of fields, bases and runs. All ranks cut out their part, and rank 0 draws.

PyVista and Matplotlib are slow to import, so that is left until a picture is asked for.
"""
