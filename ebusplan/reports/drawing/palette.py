"""Colours. Those that must be told apart differ in lightness too, for print and for colour-blind readers."""

INK, MUTED, RULE, WHITE = "#1c2b36", "#5f6f7a", "#e4e8ea", "#ffffff"
PLAN, TODAY, ACCENT = "#12708a", "#a9b4bb", "#e2602b"
LAND, ROAD = "#f3f2ec", "#c3c7c5"

SERIES = ("#12708a", "#e2602b", "#6cb8c4", "#7a5aa6", "#e3b23c", "#3f8f5b", "#c9739b", "#35476b")
BLUES = ("#e8f3f3", "#b4dade", "#6cb8c4", "#2a8ba1", "#0d5670")
ORANGES = ("#fdf0e2", "#f9cfa4", "#f2a065", "#e2602b", "#9c3612")
