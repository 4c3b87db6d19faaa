"""What a table means: its layout, the roles of its columns, its rows and its occasions."""
