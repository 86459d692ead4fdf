"""Why a unit's settlement baseline is what it is, as rows, sentences and a chart."""
