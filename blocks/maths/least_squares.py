"""From a start near the tone to a row of results, for every window of a frame."""

import math

import numpy as np

from sinetrack.blocks.maths import noise_floor, status
from sinetrack.blocks.maths import spectrum as spectra
from sinetrack.blocks.maths.harmonics import EVIDENCE, distortion, harmonic_share
from sinetrack.blocks.maths.model import (
    AMPLITUDE,
    AUTO,
    CHIRP,
    DECAY,
    EDGE,
    HARMONIC,
    OFFSET,
    PHASE,
    SLOPE,
    STEEP,
    TERMS,
    THETA,
    Model,
    Options,
    allocate,
    identifiable,
    wrap,
)
from sinetrack.blocks.maths.model_fit import fit_model
from sinetrack.blocks.maths.noise_floor import Floor, fit_floor, has_skirts, stands_out
from sinetrack.blocks.maths.selection import (
    Fit,
    fit_harmonics,
    spectrum_of,
    tone_power,
    unit_variance,
)
from sinetrack.blocks.maths.spectrum import Spectrum, peak_frequency, strongest
from sinetrack.blocks.maths.starts import start_chirp, start_decay
from sinetrack.blocks.maths.tone_fit import fit_tone
from sinetrack.blocks.maths.verdict import (
    FALSE_MISFIT,
    NEGLIGIBLE,
    chance_in_a_bin,
    has_spike,
    is_tone,
    most_prominent,
)
from sinetrack.blocks.maths.window_loops import entry, inlined, merged, normalise, planes

MOST_PIECES = 16  # finds sweeps of some hundred bins

_ALWAYS = ("frequency", "amplitude", "amplitude_slope", "phase", "offset")
_ALWAYS += ("frequency_std", "amplitude_std", "phase_std", "snr_db")
_ROCOF = ("rocof", "rocof_std")
_DECAY = ("decay_rate", "decay_rate_std", "q", "q_std")
_COLUMNS = (*_ALWAYS, "thd", "offset_imag", *_ROCOF, *_DECAY)


class LeastSquares:
    """Fits windows of one length, with error bars, a status and a mark for misfits."""

    def __init__(self, options: Options, rate: float) -> None:
        self.options, self.rate = options, float(rate)
        self.spectrum = spectra.plan(options.length, options.parts)
        self.floor = noise_floor.plan(options.length, self.spectrum)
        self.model = allocate(options)
        self.window = spectra.window_rows(self.spectrum, options.parts)
        self.residual = spectra.window_rows(self.spectrum, options.parts)

    def __call__(self, data: np.ndarray, hop: int, omega: np.ndarray) -> dict[str, np.ndarray]:
        """The result's columns, from starts (windows, channels) in radians a sample."""
        options = self.options
        extra = ("offset_imag",) * (options.parts - 1) + _ROCOF * options.rocof
        extra += _DECAY * options.decay
        rows = _COLUMNS.index(extra[-1] if extra else "thd") + 1
        table, marks = np.empty((rows, *omega.shape)), np.empty((2, *omega.shape), np.uint8)
        memory = (self.model, self.spectrum, self.floor, self.window, self.residual)
        starts = np.array(omega, order="C")
        _fit_windows(planes(data), hop, starts, self.rate, options, *memory, table, marks)
        found = dict(zip(_COLUMNS, table, strict=False), status=marks[0], misfit=marks[1])
        return {name: found[name] for name in (*_ALWAYS, "status", "thd", "misfit", *extra)}


@merged
def _fit_options(
    window: np.ndarray,
    theta: float,
    options: Options,
    model: Model,
    spectrum: Spectrum,
    residual: np.ndarray,
) -> Fit:
    """The fit of one tone under a model that has no closed form."""
    values = model.values[0]
    decay = start_decay(window, theta, options.length) if options.decay else 0.0
    start = best = (theta, 0.0)
    least, pieces = math.inf, 1
    while True:
        for p in range(HARMONIC):
            values[p] = 0.0
        values[THETA], values[CHIRP], values[DECAY] = start[0], start[1], decay
        fit = fit_model(window, options, model, True, False, residual)
        if not options.rocof or fit[1] < 0.2 * fit[2] or pieces == 0:
            return fit
        # Much is left over, so the sweep may be too wide for one peak: look at ever shorter ends.
        if fit[1] < 0.99 * least:
            least, best = fit[1], start
        pieces *= 2
        if pieces <= min(MOST_PIECES, options.length // 16):
            start = start_chirp(window, pieces, options, spectrum, residual)
        else:
            start, pieces = best, 0


@merged
def _fit_alone(
    window: np.ndarray,
    omega: float,
    options: Options,
    model: Model,
    spectrum: Spectrum,
    residual: np.ndarray,
) -> Fit:
    """The fit of one tone without harmonics."""
    values, theta = model.values[0], omega * options.length / 2
    for p in range(HARMONIC):
        values[p] = 0.0
    model.orders[0] = 0
    if not identifiable(theta, options):
        margin = 1.5 * EDGE * math.pi
        theta = margin if abs(theta) < margin else options.length * math.pi / 2 - margin
        theta = math.copysign(theta, omega)
    values[THETA] = theta
    if options.rocof or options.curvature or options.drift or options.decay or options.taper:
        return _fit_options(window, theta, options, model, spectrum, residual)
    settled, squares = fit_tone(window, theta, options, model.axes, model.values, residual)
    return settled, squares, 1 - squares, 4 + options.parts * options.offset


@inlined
def _is_line(
    index: int,
    chance: float,
    fit: Fit,
    options: Options,
    model: Model,
    spectrum: Spectrum,
    floor: Floor,
) -> bool:
    """Whether the residual's spectrum at ``index`` stands out of the noise around it."""
    omega, line = 2 * model.values[0, THETA] / options.length, peak_frequency(spectrum, index)
    freedom = options.length * options.parts - fit[3] - 3
    _, bins = fit_floor(spectrum, floor, options, model.orders, omega, line, freedom, True)
    return stands_out(floor, bins, spectrum.power[index], chance, chance)


@merged
def _fit_window(
    window: np.ndarray,
    start: float,
    options: Options,
    model: Model,
    spectrum: Spectrum,
    floor: Floor,
    residual: np.ndarray,
) -> tuple[int, bool, float, float]:
    """The status, whether the model misfits, the noise's variance near the tone and overall."""
    last = 2 * spectrum.bins - 2
    divide, harmonics, restart = True, options.harmonics != 1, True
    while True:  # each pass gives up one of these three liberties
        fit = _fit_alone(window, start, options, model, spectrum, residual)
        spectrum_of(fit, residual, spectrum)
        top = strongest(spectrum.power, 0, last)
        order, loose = 1, False
        plain = spectrum.power[top] < min(0.8 * EVIDENCE, 0.1 * tone_power(fit, options))
        if harmonics and fit[0] and not (plain and options.harmonics == AUTO):
            fit, order, loose = fit_harmonics(
                fit, window, options, model, spectrum, floor, divide, residual
            )
            top = strongest(spectrum.power, 0, last)
            harmonics_used = model.orders[0] > 0 or not fit[0]
        else:
            harmonics_used = False
        omega = wrap(2 * model.values[0, THETA] / options.length)
        freedom = options.length * options.parts - fit[3]
        level, bins = fit_floor(
            spectrum, floor, options, model.orders, omega, omega, freedom, False
        )
        cycles = abs(omega) * options.length / (2 * math.pi)
        found = is_tone(window, fit, cycles, options, floor, bins)
        if found and fit[0] and options.low <= omega <= options.high:
            break
        if order > 1:
            divide = False
        elif harmonics_used:
            harmonics = False
        else:  # the highest peak may have been drift or coloured noise, above a real tone
            index = top
            if restart := restart and spectrum.power[top] > EVIDENCE:
                index, chance = most_prominent(spectrum, options), chance_in_a_bin(options)
                restart = _is_line(index, chance, fit, options, model, spectrum, floor)
            if not restart:
                return status.NO_FIT if found else status.NO_TONE, False, 0.0, 0.0
            start, restart = peak_frequency(spectrum, index), False
            harmonics = options.harmonics != 1

    misfit = loose and fit[1] > NEGLIGIBLE**2 * fit[2]
    if not misfit and fit[1] > NEGLIGIBLE**2 * fit[2]:
        misfit = has_spike(residual, options)
        misfit = misfit or (spectrum.power[top] > 0.7 * EVIDENCE and has_skirts(floor))
        if not misfit and spectrum.power[top] > EVIDENCE:
            chance = FALSE_MISFIT / (2 * spectrum.bins)
            misfit = _is_line(top, chance, fit, options, model, spectrum, floor)
    # Student's t: 1.96 deviations are to hold 95% of errors although the level is an estimate.
    widen = 1 + (0.605 + (0.36 + 0.21 / bins) / bins) / bins
    overall = unit_variance(fit, options) * options.length * options.parts / freedom
    near = level * widen**2 * unit_variance(fit, options)
    if model.orders[0] > 0 and not loose:
        # What the harmonics add to the frequency's precision lies in the waveform's steep parts,
        # and is worth no more than the fit there allows.
        share = harmonic_share(model.values[0], model.orders)
        steep = max(model.values[1, STEEP] / near, 1.0)
        model.values[1, THETA] *= 1 + share * (steep - 1)
    return status.OK, misfit, near, overall


@inlined
def _write_row(
    options: Options,
    model: Model,
    rate: float,
    mean: complex,
    scale: float,
    near: float,
    overall: float,
    row: np.ndarray,
) -> None:
    """The model's values in the units of the result, in the order of ``_COLUMNS``."""
    values, variances = model.values[0], model.values[1]
    per_second = 2 * rate / options.length  # u runs over 2 in a window
    sign = -1.0 if values[AMPLITUDE] < 0 else 1.0
    amplitude, slope, decay = sign * values[AMPLITUDE], sign * values[SLOPE], values[DECAY]
    phase = values[PHASE] + (math.pi if sign < 0 else 0.0)
    omega = 2 * values[THETA] / options.length
    if options.parts == 1:
        phase += math.pi / 2  # the model is a cosine, and the result a sine
    elif abs(omega) > math.pi:  # a whole turn a sample is half a turn at a centre between two
        phase += math.pi * (1 - options.length % 2)
        omega = wrap(omega)
    power = amplitude**2 + slope**2 / 3
    if decay != 0:
        power *= math.sinh(2 * decay) / (2 * decay)
    row[0] = omega * rate / (2 * math.pi)
    row[1] = amplitude * scale
    row[2] = (slope - decay * amplitude) * scale * per_second
    row[3] = wrap(phase)
    row[4] = mean.real + values[OFFSET] * scale
    row[5] = math.sqrt(near * variances[THETA]) * per_second / (2 * math.pi)
    row[6] = math.sqrt(near * variances[AMPLITUDE]) * scale
    row[7] = math.sqrt(near * variances[PHASE])
    row[8] = 10 / math.log(10) * math.log(power / (2 * overall))
    row[9] = distortion(values, model.orders) / amplitude if options.harmonics != 1 else math.nan
    if options.parts == 2:
        row[10] = mean.imag + values[OFFSET + TERMS] * scale
    if options.rocof:
        row[11] = values[CHIRP] * per_second**2 / math.pi
        row[12] = math.sqrt(near * variances[CHIRP]) * per_second**2 / math.pi
    if options.decay:
        row[13] = decay * per_second
        row[14] = math.sqrt(near * variances[DECAY]) * per_second
        row[15] = math.pi * abs(row[0]) / row[13]
        row[16] = abs(row[15]) * math.hypot(row[14] / row[13], row[5] / row[0])


@entry
def _fit_windows(
    samples: np.ndarray,
    hop: int,
    starts: np.ndarray,
    rate: float,
    options: Options,
    model: Model,
    spectrum: Spectrum,
    floor: Floor,
    window: np.ndarray,
    residual: np.ndarray,
    table: np.ndarray,
    marks: np.ndarray,
) -> None:
    for channel in range(len(samples)):
        for i in range(len(starts)):
            row, start = table[:, i, channel], starts[i, channel]
            mean, scale = normalise(
                samples[channel], i * hop, options.length, options.offset, window
            )
            code, misfit = status.MISSING_DATA if math.isnan(scale) else status.NO_TONE, False
            if scale > 0 and math.isfinite(start):
                code, misfit, near, overall = _fit_window(
                    window, start, options, model, spectrum, floor, residual
                )
                if code == status.OK:
                    _write_row(options, model, rate, mean, scale, near, overall, row)
            if code != status.OK:
                for column in range(len(row)):
                    row[column] = math.nan
            marks[0, i, channel], marks[1, i, channel] = code, misfit
