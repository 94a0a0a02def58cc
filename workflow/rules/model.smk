# A rule for each part of the model. gaborcl/_estimators/model.py says what each one needs.

from gaborcl._estimators.model import PARTS, Pieces

for rule_name in dict.fromkeys(part.rule for part in PARTS.values()):
    made = [part for part in PARTS.values() if part.rule == rule_name]
    needed = {name for part in made for name in part.needs} - {part.name for part in made}
    first = made[0]

    rule:
        """A part of the model, which is fixed before any data."""
        name:
            rule_name
        input:
            unpack(settings(first.stage)),
            unpack(parts(*sorted(needed))),
        output:
            **{part.name: WORK / f"{{experiment}}/{part.stem}.npz" for part in made},
        log:
            LOGS / f"{{experiment}}/{first.stem}.log",
        # What many jobs wait for goes first.
        priority: 2 if isinstance(first, Pieces) or rule_name == "limits" else 3
        conda:
            environment
        threads: cores(rule_name)
        resources:
            **needs(rule_name),
        params:
            piece=piece,
        script:
            "../scripts/part.py"
