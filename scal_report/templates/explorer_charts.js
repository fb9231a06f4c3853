// The explorer's charts. Plotly reads some HTML in labels, so every name goes through `plain`.

const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const QUADRANTS = [
  ["Not overfished, no overfishing", "#009e73"], ["Overfished only", "#f0e442"],
  ["Overfishing only", "#e69f00"], ["Both", "#c0392b"],
];

function draw(id, traces, layout) {
  const axis = { gridcolor: "#e4e7eb", linecolor: "#707a87", showline: true, zeroline: false, automargin: true };
  return Plotly.react(
    document.getElementById(id),
    traces,
    {
      height: Math.max(380, 90 + 20 * traces.filter((trace) => trace.showlegend !== false).length), margin: { l: 60, r: 20, t: 30, b: 45 }, hovermode: "closest",
      font: { family: 'system-ui, "Segoe UI", Helvetica, Arial, sans-serif', size: 12, color: "#1c2430" },
      ...layout, xaxis: { ...axis, ...layout.xaxis }, yaxis: { ...axis, ...layout.yaxis },
    },
    { displaylogo: false, responsive: true, typesetMath: false, modeBarButtons: [["toImage", "zoom2d", "resetScale2d"]] },
  );
}

// `points` have a name, a colour, a marker, and estimates x and y. `limits` are the objectives on each axis.
function drawTradeoff(points, titles, limits, clear) {
  const bars = (found) => ({ array: [clear * found.error], thickness: 1, width: 0 });
  const traces = points.map(({ name, colour, symbol, x, y }) => ({
    x: [x.value], y: [y.value], name: plain(name), mode: "markers", hoverinfo: "x+y+text", text: [plain(name)],
    marker: { color: colour, symbol, size: 10 },
    error_x: { ...bars(x), color: colour }, error_y: { ...bars(y), color: colour },
  }));
  const line = { color: "#707a87", width: 1, dash: "dash" };
  const shapes = [
    ...limits[0].map((x) => ({ type: "line", line, x0: x, x1: x, yref: "paper", y0: 0, y1: 1 })),
    ...limits[1].map((y) => ({ type: "line", line, y0: y, y1: y, xref: "paper", x0: 0, x1: 1 })),
  ];
  const [xaxis, yaxis] = titles.map((title) => ({ title: { text: plain(title) } }));
  return draw("explorer-tradeoff", traces, { xaxis, yaxis, shapes, showlegend: true });
}

// `panels` have a name and shares[year][quadrant]. They lie side by side on one pair of axes, which is quick.
function drawKobe(panels, years) {
  const columns = Math.min(panels.length, panels.length > 9 ? 4 : 3), rows = Math.ceil(panels.length / columns);
  const across = (panel, step) => (panel % columns) * 1.12 + step / years.length;
  const base = (panel) => -1.3 * Math.floor(panel / columns);
  const traces = QUADRANTS.map(([name, colour], quadrant) => {
    const x = [], y = [];
    panels.forEach(({ shares }, panel) => {
      const edge = (count) => shares.flatMap((own, year) =>
        [0, 1].map((end) => [across(panel, year + end), base(panel) + (sum(own.slice(0, count)) || 0)]));
      for (const point of [...edge(quadrant + 1), ...edge(quadrant).reverse(), [null, null]]) {
        x.push(point[0]);
        y.push(point[1]);
      }
    });
    return { x, y, name, mode: "none", fill: "toself", fillcolor: colour, hoverinfo: "skip" };
  });
  const marks = panels.flatMap(({ name, shares }, panel) => [
    ...shares.map((own, year) => [across(panel, year + 0.5), base(panel) + own[0], `${plain(name)}, ${years[year]}: ${(100 * own[0]).toFixed(0)}% green`]),
    [null, null, ""],
  ]);
  const [x, y, text] = [0, 1, 2].map((part) => marks.map((mark) => mark[part]));
  traces.push({ x, y, text, mode: "lines", line: { width: 0, color: "#1c2430" }, hoverinfo: "text", showlegend: false });
  const ticks = range(years.length).filter((year) => years[year] % (years.length > 15 ? 10 : years.length > 6 ? 5 : 1) === 0);
  const bare = { automargin: false, showgrid: false, showline: false, fixedrange: true, ticks: "outside", tickangle: 0 };
  return draw("explorer-kobe", traces, {
    height: 90 + 140 * rows, hoverdistance: 80, legend: { orientation: "h", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false, traceorder: "normal" },
    xaxis: {
      ...bare, range: [0, columns * 1.12 - 0.12],
      tickvals: range(columns).flatMap((panel) => ticks.map((year) => across(panel, year + 0.5))),
      ticktext: range(columns).flatMap(() => ticks.map((year) => String(years[year]))),
    },
    yaxis: {
      ...bare, range: [base(panels.length - 1), 1.25],
      tickvals: range(rows).flatMap((row) => [0, 0.5, 1].map((share) => base(row * columns) + share)),
      ticktext: range(rows).flatMap(() => ["0", "50%", "100%"]),
    },
    annotations: panels.map(({ name }, panel) => ({
      text: plain(name), x: across(panel, 0), y: base(panel) + 1, xanchor: "left", yanchor: "bottom", showarrow: false,
    })),
  });
}

// `lines` have a name, a colour, a dash, a median and perhaps the ends of an interval.
function drawTrajectories(lines, years, title, isRatio) {
  const bands = lines.filter(({ ends }) => ends).map(({ colour, ends }) => ({
    x: [...years, ...[...years].reverse()], y: [...ends[0], ...[...ends[1]].reverse()],
    mode: "none", fill: "toself", fillcolor: `${colour}26`, hoverinfo: "skip", showlegend: false,
  }));
  const medians = lines.map(({ name, colour, dash, median }) => ({
    x: years, y: median, name: plain(name), text: plain(name), hoverinfo: "x+y+text", mode: "lines",
    line: { color: colour, dash, width: 2 },
  }));
  const one = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 1, y1: 1, line: { color: "#707a87", width: 1, dash: "dash" } };
  return draw("explorer-trajectories", [...bands, ...medians], {
    xaxis: { tickformat: "d" }, yaxis: { title: { text: plain(title) }, rangemode: "tozero" },
    shapes: isRatio ? [one] : [], showlegend: true, legend: { itemclick: false, itemdoubleclick: false },
  });
}
