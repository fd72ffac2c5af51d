"""Multi-beta timbre models: fitting them to notes, playing them, and naming instruments with them."""
