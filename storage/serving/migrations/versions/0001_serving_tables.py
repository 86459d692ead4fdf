"""The tables of the first release. A new database is made from `schema.py`, and never gets here."""

revision = "0001"
down_revision = None
