"""Materials, tools and wear parts: where they are mounted, and how much is used."""
