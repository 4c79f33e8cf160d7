// Asks for the latest data, draws it, and only then asks again. Users' text is set as text.

function element(tag, text, parent) {
  const made = parent.appendChild(document.createElement(tag));
  made.textContent = text;
  return made;
}

// The positions of each unbroken run of values. Phase also breaks where it wraps.
function runs(values, wraps) {
  const found = [];
  values.forEach((value, i) => {
    if (value === null) return;
    const before = values[i - 1] ?? null;
    if (before === null || (wraps && Math.abs(value - before) > 1)) found.push([]);
    found.at(-1).push(i);
  });
  return found;
}

function draw(plots, name, panel) {
  const bands = { xs: [], ys: [], colour: [] };
  const lines = { xs: [], ys: [], colour: [] };
  const dots = { x: [], y: [], colour: [] };
  const add = (table, ...row) => Object.values(table).forEach((list, i) => list.push(row[i]));
  panel.value.forEach((values, channel) => {
    const colour = panel.colours[channel];
    for (const run of runs(values, name === "phase")) {
      const of = (series) => run.map((i) => series[i]);
      const [time, low, high] = [panel.time, panel.low[channel], panel.high[channel]].map(of);
      if (run.length > 1) add(lines, time, of(values), colour);
      else add(dots, time[0], values[run[0]], colour);
      if (!low.includes(null)) {
        add(bands, [...time, ...[...time].reverse()], [...low, ...high.reverse()], colour);
      }
    }
  });
  for (const [kind, data] of Object.entries({ bands, lines, dots })) {
    plots.get_model_by_name(`${name} ${kind}`).data = data;
  }
  plots.get_model_by_name(`${name} axis`).axis_label = panel.label.replaceAll("$$", "$ $");
}

function show(shown) {
  const legend = document.getElementById("legend");
  legend.replaceChildren();
  for (const [colour, text] of shown.legend) element("span", text, legend).style.color = colour;
  const health = document.getElementById("health");
  health.replaceChildren();
  for (const cells of shown.health) {
    const row = element("tr", "", health);
    for (const cell of cells) element("td", cell, row);
    if (cells[4] || cells[1].startsWith("quiet")) row.className = "trouble";
  }
  const plots = Bokeh.documents[0];
  if (plots) for (const [name, panel] of Object.entries(shown.panels)) draw(plots, name, panel);
}

async function refresh() {
  const shown = await fetch("data").then((answer) => answer.json()).catch(() => null);
  document.getElementById("state").textContent = shown ? "live" : "the run has ended";
  setTimeout(refresh, shown ? 300 : 2000);
  if (shown) show(shown);
}

refresh();
