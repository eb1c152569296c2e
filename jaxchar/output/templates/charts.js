// Each record's CHAR as a chart that zooms. Until it is drawn, and in print, the figure shows.
(async () => {
  const packed = Uint8Array.from(atob(document.getElementById("plotly").textContent), (c) => c.charCodeAt(0));
  const script = document.createElement("script");
  script.text = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  document.head.append(script);

  const [BLUE, VERMILION, GREEN, BROWN] = ["#0072B2", "#D55E00", "#009E73", "#8C2D04"];
  const years = (value) => (Math.round(value) || 0).toLocaleString("en");
  const plain = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4 });
  const chance = (p) => (p < 0.005 ? "below 0.01" : p > 0.995 ? "above 0.99" : p.toFixed(2));
  const line = (x, y, name, color, yaxis, more) => ({ x, y, name, yaxis, mode: "lines", line: { color, width: 1.3 }, hoverinfo: "skip", ...more });
  const pointed = (x, y, text, more) => ({ x, y, text, mode: "markers", hovertemplate: "%{text}<extra></extra>", ...more });

  function describer({ samples, fires, unit, char_unit, magnitude_unit, probability_name }) {
    const fireIn = new Map(fires.sample.map((sample, fire) => [sample, fire]));
    return (i, fire = fireIn.get(i)) => [
      `Age: ${years(samples.age[i])} cal yr BP`,
      ...(samples.depth[i] === null ? [] : [`Depth: ${samples.depth[i]} cm`]),
      `CHAR: ${plain(samples.char[i])} ${char_unit}`,
      `In the sample: ${plain(samples.count[i])} ${unit}`,
      ...(fire === undefined
        ? [`No fire is listed here; ${probability_name} ${chance(samples.p_fire[i])}`]
        : [
            `Dated ${years(fires.age_lower[fire])} to ${years(fires.age_upper[fire])} cal yr BP (95%)`,
            `In the peak: ${plain(fires.magnitude[fire])} ${magnitude_unit}`,
            `<b>Listed fire</b>; ${probability_name} ${chance(fires.probability[fire])}`,
          ]),
    ].join("<br>");
  }

  function traces(data, isLog) {
    const { samples, fires } = data;
    const said = describer(data);
    const shown = (char) => (isLog && char !== null ? Math.max(char, data.log_range[0]) : char);
    const floor = shown(0);
    const steps = (make) => samples.age.flatMap((age, i) => (age === null ? [] : make(i)));
    const marks = (ages, height, name, color, symbol) =>
      pointed(ages, ages.map(() => height), ages.map((age) => `${name}: ${years(age)} cal yr BP`), { name, yaxis: "y2", marker: { color, symbol, size: 8 } });
    const counted = [samples.age.at(-1), ...[...fires.age].reverse(), samples.age[0]];
    return [
      line(
        steps((i) => [samples.age_top[i], samples.age_top[i], samples.age_bot[i], samples.age_bot[i]]),
        steps((i) => [floor, shown(samples.char[i]), shown(samples.char[i]), floor]),
        "Observed", "#999999", "y", { fill: "toself", fillcolor: "#999999", line: { color: "#999999", width: 0.5, simplify: false } },
      ),
      line(samples.age, samples.char_background.map(shown), "Background", "#000000", "y"),
      pointed(samples.age, samples.char.map(shown), samples.age.map((age, i) => (age === null ? "" : said(i))), { name: "Samples", showlegend: false, marker: { color: "#555555", size: 3, opacity: 0 } }),
      pointed(fires.age, fires.age.map(() => 0.25), fires.sample.map((i, fire) => said(i, fire)), {
        name: "Listed fire", yaxis: "y2",
        marker: { symbol: "triangle-down", size: 9, line: { color: BROWN, width: 1 }, color: fires.probability.map((p) => (p >= 0.9 ? BROWN : p >= 0.7 ? "#FDAE6B" : "white")) },
      }),
      marks(data.known, 0.75, "Known fire", GREEN, "diamond"),
      marks(data.charanalysis, 0.75, "CharAnalysis", "#000000", "cross-thin-open"),
      line(counted, counted.map((_, n) => Math.min(n, fires.age.length)), "Fires", VERMILION, "y3", { showlegend: false, line: { color: VERMILION, width: 1.3, shape: "hv" } }),
      line(samples.age, samples.sni.map((index) => index === null ? null : Math.min(Math.max(index, 1), 100)), "Index", BLUE, "y4", { showlegend: false }),
      { x: [], y: [], xaxis: "x2", yaxis: "y2", showlegend: false },
    ];
  }

  // Round depths, at the ages that they have within the range in view.
  function depthTicks({ samples }, [oldest, youngest], width) {
    const seen = [...samples.age.keys()].filter((i) => samples.depth[i] !== null && samples.age_bot[i] >= youngest && samples.age_top[i] <= oldest);
    if (seen.length < 2) return { tickvals: [], ticktext: [] };
    const rough = ((samples.depth[seen.at(-1)] - samples.depth[seen[0]]) * 90) / width;
    const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((n) => n >= rough);
    const ticks = { tickvals: [], ticktext: [] };
    seen.slice(1).forEach((i, n) => {
      const [above, below] = [samples.depth[seen[n]], samples.depth[i]];
      const depth = Math.floor(below / step) * step;
      const age = samples.age[i] - ((samples.age[i] - samples.age[seen[n]]) * (below - depth)) / (below - above);
      if (depth > above && !(age - ticks.tickvals.at(-1) < ((oldest - youngest) * 45) / width)) {
        ticks.tickvals.push(age);
        ticks.ticktext.push(plain(depth));
      }
    });
    return ticks;
  }

  function layout(data, isLog, canDrag, range, width) {
    const panel = (domain, text, more) => ({ domain, title: { text, standoff: 4 }, fixedrange: true, showline: true, zeroline: false, showgrid: false, rangemode: "tozero", automargin: true, ...more });
    const hasDepths = data.samples.depth.some((depth) => depth !== null);
    const logged = { type: "log", range: data.log_range.map(Math.log10), tickvals: data.log_ticks, ticktext: data.log_ticks.map(plain) };
    const dashed = { type: "line", line: { color: "#666666", width: 1, dash: "dash" } };
    return {
      height: 500, margin: { l: 60, r: 8, t: hasDepths ? 42 : 8, b: 40 }, font: { size: 12 }, hovermode: "closest", dragmode: canDrag && "zoom",
      hoverlabel: { bgcolor: "white", font: { color: "#1c1c1c" }, align: "left" },
      legend: { orientation: "h", y: -0.13, yanchor: "top", itemclick: false, itemdoubleclick: false },
      xaxis: { title: { text: "Age (cal yr BP)", standoff: 4 }, anchor: "y4", range, showline: true, zeroline: false, showgrid: false, ticks: "outside", tickformat: ",d" },
      xaxis2: { title: { text: "Depth (cm)", standoff: 2 }, visible: hasDepths, anchor: "y2", side: "top", overlaying: "x", matches: "x", showline: true, zeroline: false, showgrid: false, ticks: "outside", ...depthTicks(data, range, width) },
      yaxis: panel([0.36, 0.92], `(a) CHAR<br>(${data.char_unit})`, isLog ? logged : { type: "linear", autorange: true, exponentformat: "none" }),
      yaxis2: { domain: [0.92, 1], range: [0, 1], visible: false, fixedrange: true },
      yaxis3: panel([0.18, 0.32], "(b) Fires", { nticks: 3 }),
      yaxis4: panel([0, 0.14], "(c) Index", { type: "log", range: [-0.05, 2.05], tickvals: [data.least_signal, 10, 100] }),
      shapes: [
        { ...dashed, xref: "paper", x0: 0, x1: 1, yref: "y4", y0: data.least_signal, y1: data.least_signal },
        ...data.zones.age_top.slice(1).map((age) => ({ ...dashed, x0: age, x1: age, yref: "paper", y0: 0, y1: 1 })),
      ],
      annotations: data.zones.zone.map((zone, i) => ({ text: `Zone ${zone}`, x: (data.zones.age_top[i] + data.zones.age_bot[i]) / 2, yref: "paper", y: 0.92, yanchor: "top", showarrow: false })),
    };
  }

  function draw(holder) {
    const data = JSON.parse(holder.querySelector("script").textContent);
    const [log, drag] = holder.querySelectorAll("input");
    const chart = document.createElement("div");
    chart.className = "chart";
    holder.prepend(chart);
    drag.checked = !matchMedia("(pointer: coarse)").matches; // On a phone, a swipe must scroll.
    const margin = 0.006 * (data.samples.age_bot.at(-1) - data.samples.age_top[0]);
    const whole = [data.samples.age_bot.at(-1) + margin, data.samples.age_top[0] - margin];
    const show = (range = chart.layout.xaxis.range) =>
      Plotly.react(chart, traces(data, log.checked), layout(data, log.checked, drag.checked, [...range], holder.clientWidth), { responsive: true, displayModeBar: false, doubleClick: false, showTips: false });
    show(whole).then(() => {
      chart.on("plotly_relayout", (change) => "xaxis.range[0]" in change && show());
      chart.on("plotly_doubleclick", () => show(whole));
    });
    log.onchange = drag.onchange = () => show();
    holder.querySelector("button").onclick = () => show(whole);
    holder.classList.add("drawn");
  }

  // Only when in sight, so that a page of hundreds opens at once.
  const watcher = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      watcher.unobserve(target);
      draw(target);
    }
  }, { rootMargin: "300px" });
  document.querySelectorAll(".live").forEach((holder) => watcher.observe(holder));
})();
