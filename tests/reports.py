"""Cases for the tests of report.html, whose names and comments look like markup."""

MARKUP = "</script><img id=intruder src=x onerror=alert(1)><!--&amp;"
TUBE = f"""
[mesh]
shape = "interval"
cells = 16

[boundaries]
"{MARKUP}" = "x < 0.01"

[parameters]
chi = 2
unused = 1

[fields.cells]
diffusion = 0.1
taxis.food = "chi / (1 + food)"

[fields.food]
diffusion = 1
boundary."{MARKUP}" = {{ value = 1 }}

[initial]
cells = "1 + x"
food = 0

[time]
end = 0.04
step = 0.01

[output]
picture = false
probes = {{ gate = [0.25] }}
"""
