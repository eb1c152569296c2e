// The chart's last panel: each peak's support.
function firesPanel({ samples, candidates, fires, threshold, magnitude_unit }, { years, dated, curve, points, VERMILION }) {
  const support = (share) => `<br>Support: ${share.toFixed(2)}`;
  const other = (age, i) => `Peak, ${years(age)} cal yr BP${support(candidates.support[i])}`;
  const listed = (_, i) => `Fire, ${dated(fires, i)}<br>Size: ${fires.magnitude[i]} ${magnitude_unit}${support(fires.probability[i])}`;
  const unlisted = [...candidates.age.keys()].filter((i) => !fires.age.includes(candidates.age[i]));
  const only = (values) => unlisted.map((i) => values[i]);
  const ends = [samples.age[0], samples.age.at(-1)];
  return {
    axis: { title: { text: "Support" }, range: [0, 1.08] },
    traces: [
      ...(threshold === null ? [] : [curve(ends, [threshold, threshold], "Listed from", "#000000", "y3", { line: { color: "#000000", width: 1, dash: "dash" } })]),
      points(only(candidates.age), only(candidates.support), "Other peak", "#999999", "y3", only(candidates.age.map(other))),
      points(fires.age, fires.probability, "Listed fire", VERMILION, "y3", fires.age.map(listed), "triangle-down"),
    ],
  };
}
