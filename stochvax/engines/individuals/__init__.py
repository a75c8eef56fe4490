"""The individuals engine: the same declaration, person by person.

People are seats in columns of arrays, with a list of members for each compartment (`crowd`). The
exact or the leaping engine decides which transition fires when, and writes that in its journal;
`replay` then gives each passage to a person. Without clocks or traits the members of a compartment
are alike, so a whole journal can wait. With them, `live` takes turns with the exact engine, one
event at a time.
"""
