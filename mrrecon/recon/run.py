"""Reconstruct scans, from their files to the image's. `reconstruct` is the main path of `mrrecon recon`."""

from collections.abc import Sequence
from dataclasses import replace

from mrrecon.cores import import_meanwhile, using_cores
from mrrecon.errors import InputError, counted, shape_text
from mrrecon.jobs.runner import Job, Outcome, Progress, checkpoint_of, is_finished, run_jobs
from mrrecon.recon.calibrated import CalibratedScan, calibrate
from mrrecon.recon.plan import Plan, choose_solvers, tune
from mrrecon.recon.resources import image_bytes
from mrrecon.recon.series import join_series
from mrrecon.recon.stacks import Selection, Stack, open_selection, warnings_of
from mrrecon.request import Request
from mrrecon.storage.scratch import require_room
from mrrecon.writers.nifti import LONGEST_AXIS, image_header
from mrrecon.writers.output import Layout, Placement
from mrrecon.writers.verdict import Verdict


def reconstruct(request: Request, selection: Selection, progress: Progress) -> Outcome:
    """Reconstruct the selected scans, and write an image, a log and a sidecar for each stack of slices."""
    # 1. Open the files. This reads their headers, and finds how their samples are arranged.
    with open_selection(request, selection) as stacks:
        # 2. Leave alone what an earlier run has made from the same inputs and settings.
        unfinished = [stack for stack in stacks if not is_finished(stack.target)]
        if unfinished and request.method.fits_model and request.jobs > 1:
            import_meanwhile("numba")
        jobs = []
        for stack in unfinished:
            _require_room(stack)
            # 3. Measure the noise and the intensity of each scan, on a few of its slices.
            with using_cores(request.jobs):
                inputs = [calibrate(scan, request.method) for scan in stack.scans]
                # 4. Decide whether a series is solved jointly, and choose the method's automatic weights.
                inputs = join_series(request.method, inputs, stack.is_begun_separately)
            # A run that an earlier version began goes on in that version's way.
            method = request.method.at_revision(checkpoint_of(stack.target).saved_revision())
            solvers = choose_solvers(tune(method, inputs), inputs)
            plan = Plan(method, inputs, solvers, stack.slices, request.extras)
            jobs.append(_job(plan, stack, selection))
        # 5. Read, calibrate, solve and check each slice (slices.py), and write the results.
        outcome = run_jobs(jobs, request.jobs, request.shard, progress)
    return outcome if outcome.awaited else replace(outcome, warnings=warnings_of(stacks))


def _require_room(stack: Stack) -> None:
    """Raise an `InputError` if a stack's image is too large for NIfTI, or for the scratch folder."""
    if max(stack.image_shape) > LONGEST_AXIS:
        raise InputError(
            f"the image of {stack.scans[0].path} would be {shape_text(stack.image_shape)}, "
            f"but NIfTI axes end at {LONGEST_AXIS}.\n"
            "Reconstruct it in parts with --slices, or split the file."
        )
    require_room(None, sum(image_bytes(scan, len(stack.slices)) + scan.scratch_bytes for scan in stack.scans))


def _job(plan: Plan, stack: Stack, selection: Selection) -> Job:
    """Hand a plan over to the job runner, with the NIfTI header and the sidecar that its results go into."""
    first, target = stack.scans[0], stack.target
    record, volumes = plan.record(target.recipe.file_names(), selection.hints), stack.image_shape[3]
    # The sidecar must repeat the run as it was made, also where it went on in an earlier version's way.
    if (config := plan.method.as_config()) != target.recipe.config:
        record["config"] = config
    layout = Layout(
        image_header(first, stack.slices, volumes, record.get("RepetitionTime"), target.description),
        record,
        plan.solvers[0].edge_offsets,
        Placement(stack.slices, first.geometry.is_3d),
        Verdict(stack.scans),
    )
    slices = len({part.index for part in plan.parts})
    opening = [line for scan in plan.inputs for line in _opening_lines(scan, slices, plan.method.method)]
    noun = "window" if any(part.windows for part in plan.parts) else first.slice_noun
    return Job(
        target,
        layout,
        plan.solve_part,
        len(plan.parts),
        noun,
        opening,
        plan.is_uncorrected,
        plan.is_joint,
        plan.method.revision,
    )


def _opening_lines(calibrated: CalibratedScan, slices: int, method_name: str) -> Sequence[str]:
    """Word what the terminal shows of a scan before its `slices` are solved: size, guesses and warnings."""
    scan, volumes = calibrated.scan, len(calibrated.scan.volumes)
    contents = (
        counted(slices, scan.slice_noun) + (f" × {volumes} volumes" if volumes > 1 else ""),
        counted(scan.coils, "coil"),
        shape_text(scan.grid),
        f"{calibrated.calibration.sampled:.0%} sampled",
    )
    return [
        f"{scan.path}: {', '.join(contents)}; {method_name}" + ", solved jointly" * calibrated.is_joined,
        *(f"Guess: {guess}" for guess in calibrated.guesses),
        *(f"Warning: {warning}" for warning in calibrated.warnings),
    ]
