"""Colours that people with the common kinds of colour blindness can tell apart."""

# After Okabe and Ito, with grey in place of black so that all show on a dark background.
LINES = ("#0f7fc0", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8a939b", "#b8ab1e")
# Paul Tol's light scheme: pale enough to carry dark text.
AREAS = ("#77aadd", "#ee8866", "#eedd88", "#44bb99", "#ffaabb", "#99ddff", "#bbcc33", "#aaaa00")
