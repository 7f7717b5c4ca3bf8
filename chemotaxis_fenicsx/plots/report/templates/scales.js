// Axes for the chart. A scale has `at`, from a value to a share of the axis, and labelled `ticks`.
"use strict";

const MARGIN = 0.05;

function written(value) {
  const short = Number(value.toPrecision(12));
  const size = Math.abs(short);
  return size && (size < 1e-3 || size >= 1e6) ? short.toExponential().replace("+", "") : `${short}`;
}

function extent(values) {
  return [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0] ?? 1));
}

function between(low, high) {
  return (value) => MARGIN + ((1 - 2 * MARGIN) * (value - low)) / (high - low);
}

function linearScale(values, count) {
  let [low, high] = extent(values);
  // Values that differ only by rounding, as a conserved mass does, are drawn as one.
  if (high - low <= 1e-9 * Math.abs(high)) {
    const room = Math.abs(high) / 10 || 1;
    [low, high] = [low - room, high + room];
  }
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => 1.5 * factor * decade >= rough);
  const first = Math.ceil((low - MARGIN * (high - low)) / step);
  const last = Math.floor((high + MARGIN * (high - low)) / step);
  const ticks = Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
  return { at: between(low, high), ticks: ticks.map((value) => [value, written(value)]) };
}

function logScale(values, count) {
  const [low, high] = extent(values);
  if (high <= 1.01 * low) return linearScale(values, count);
  const share = between(Math.log10(low), Math.log10(high));
  const at = (value) => share(Math.log10(value));
  const decades = Math.log10(high) - Math.log10(low);
  let ticks = linearScale(values, count).ticks;
  if (decades >= 1) {
    ticks = [];
    const stride = Math.ceil(decades / count);
    for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high) + 1; power += stride) {
      for (const factor of 3 * decades <= count + 1 ? [1, 2, 5] : decades < 2 ? [1, 3] : [1]) {
        ticks.push([factor * 10 ** power, written(factor * 10 ** power)]);
      }
    }
  }
  return { at, ticks: ticks.filter(([value]) => at(value) >= 0 && at(value) <= 1) };
}

function categoryScale(words, count) {
  const places = new Map([...new Set(words)].map((word, n) => [word, n]));
  const stride = Math.ceil(places.size / (2 * count));
  const ticks = [...places.keys()].filter((_, n) => n % stride === 0).map((word) => [word, word]);
  return { at: (word) => (places.get(word) + 0.5) / places.size, ticks };
}
