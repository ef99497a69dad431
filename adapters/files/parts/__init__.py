"""Parts: pieces of a problem file with arguments. The ready-made ones are the TOML files here."""
