"""Plan IS-IS areas and gateways (Özsoy and Labbé, 2006). Needs numpy, from the `areas` extra.

`topology` and `problem` state the question and `solve.plan_areas` answers it, with `exact`,
`search` and `bounds`, or with the paper's own `literal` model. `forwarding`, `survival` and
`database` say what the network would really do with the answer.
"""
