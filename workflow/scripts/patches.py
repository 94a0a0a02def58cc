from gaborcl._io.results import write_results
from gaborcl._workflow.job import job
from gaborcl._workflow.stages import cases
from gaborcl._workflow.tables import rows

with job(snakemake) as given:
    data, each, averages = given.data[0], [], []
    for name, noise, choice in cases(given.settings.config):
        estimator = given.estimator(name, choice)
        joint, alone = estimator.band_powers(data), estimator.patch_estimates(data)
        for p, patch in enumerate(given.survey.patches):
            columns = {"value": alone.values[p], "error": alone.errors[p]}
            columns["departure_sigma"] = (alone.values[p] - joint.values) / alone.scatter[p]
            own = rows((name, noise), joint, **columns, converged=alone.converged[p])
            each.append({"patch": p, "lon": patch.lon, "lat": patch.lat} | own)
        columns = {"value": alone.average, "error": alone.average_errors}
        columns |= {"joint": joint.values, "joint_error": joint.errors, "patches": len(data)}
        averages.append(rows((name, noise), joint, **columns, failed=(~alone.converged).sum()))
    write_results(snakemake.output.table, each)
    write_results(snakemake.output.average, averages)
