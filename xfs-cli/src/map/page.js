"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

// Strings become text nodes, so nothing from the image is ever read as markup.
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  let power = 0;
  while (power < units.length - 1 && bytes / 1024 ** power >= 1023.95) power++;
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${units[power]}`;
}
const blockSize = (blocks) => size(blocks * data.blockSize);
const count = (number) => number.toLocaleString("en");

const FREE = "free";
const SHARED = "shared data";
const UNACCOUNTED = "unaccounted";
// From the bottom of a cell up.
const COLOURS = {
  "unshared data": "#3f83d8",
  [SHARED]: "#f08a3c",
  "unwritten": "#a9cdf2",
  "file metadata": "#5fbf77",
  "inodes": "#15958c",
  "AG metadata": "#7c5cd6",
  "log": "#7d8899",
  [UNACCOUNTED]: "#000",
  [FREE]: "var(--free)",
};

const strips = data.strips.map((strip) => {
  let start = 0;
  const cells = strip.cells.map(([len, sharedMappings, maxRefcount, file, ...counts]) => {
    const blocks = Object.fromEntries(data.kinds.map((kind, index) => [kind, counts[index]]));
    blocks[UNACCOUNTED] = Math.max(0, len - sum(counts, (blocks) => blocks));
    const meanRefcount = blocks[SHARED] && sharedMappings / blocks[SHARED];
    start += len;
    return { start: start - len, len, blocks, meanRefcount, maxRefcount, file: data.files[file] };
  });
  return { ...strip, cells, len: start };
});
const cells = strips.flatMap((strip) => strip.cells);
const blocksOf = (kind, among = cells) => sum(among, (cell) => cell.blocks[kind]);

// Shared data runs from amber at two mappings to plum at the top of the scale.
const RAMP = [[247, 190, 72], [240, 116, 56], [206, 44, 92], [124, 24, 104]];
const maxRefcount = Math.max(2, ...cells.map((cell) => cell.maxRefcount));
// The scale never ends below 8, so that a few clones do not look like heavy sharing.
const topRefcount = Math.min(1024, Math.max(8, maxRefcount));
function heat(refcount) {
  const along = Math.min(1, Math.log(Math.max(refcount, 2) / 2) / Math.log(topRefcount / 2)) * (RAMP.length - 1);
  const index = Math.min(RAMP.length - 2, Math.floor(along));
  const mix = (low, channel) => Math.round(low + (RAMP[index + 1][channel] - low) * (along - index));
  return `rgb(${RAMP[index].map(mix)})`;
}
const colourOf = (kind, cell) => (kind === SHARED ? heat(cell.meanRefcount) : COLOURS[kind]);
const kindsIn = (cell) => Object.keys(COLOURS).filter((kind) => cell.blocks[kind] > 0);

function swatch(background, extraClass = "") {
  return element("span", { className: `swatch ${extraClass}`, style: `background: ${background}` });
}

function showHeader() {
  document.title = `${data.title} - xfslens map`;
  byId("title").textContent = data.title;
  const facts = [data.label && `label ${data.label}`, `${count(data.agCount)} AGs of ${blockSize(data.agBlocks)}`];
  byId("facts").textContent = [...facts, `${size(data.blockSize)} blocks`, data.uuid].filter(Boolean).join(" · ");
  const onDisk = sum(data.refcounts, ([, , bytes]) => bytes);
  const mapped = sum(data.refcounts, ([, , , bytes]) => bytes);
  const headlines = {
    "Size": blockSize(sum(cells, (cell) => cell.len)),
    "Free": blockSize(blocksOf(FREE)),
    "Files add up to": size(mapped),
    "On disk they take": size(onDisk),
    "Sharing saves": size(mapped - onDisk),
  };
  for (const [name, value] of Object.entries(headlines)) {
    byId("headlines").append(element("div", {}, element("dt", {}, name), element("dd", {}, value)));
  }
  byId("notes").append(...data.notes.map((note) => element("li", {}, `Warning: ${note}.`)));
}

function paint(canvas, strip) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext("2d");
  const x = (block) => Math.round((block / strip.len) * canvas.width);
  for (const cell of strip.cells) {
    // Whatever is there gets a sliver, however little it is.
    const kinds = kindsIn(cell);
    const heights = kinds.map((kind) => Math.max(cell.blocks[kind] / cell.len, 0.05));
    const scale = canvas.height / sum(heights, (height) => height);
    let bottom = canvas.height;
    kinds.forEach((kind, index) => {
      const top = bottom - heights[index] * scale;
      if (kind !== FREE) {
        context.fillStyle = colourOf(kind, cell);
        const width = Math.max(1, x(cell.start + cell.len) - x(cell.start));
        context.fillRect(x(cell.start), Math.round(top), width, Math.round(bottom) - Math.round(top));
      }
      bottom = top;
    });
  }
}

function address(strip, block) {
  if (strip.ag === null) return `rt/${block}`;
  return `${strip.ag + Math.floor(block / data.agBlocks)}/${block % data.agBlocks}`;
}

function showTooltip(event, strip) {
  const box = event.currentTarget.getBoundingClientRect();
  const block = ((event.clientX - box.left) / box.width) * strip.len;
  const cell = strip.cells.find((cell) => block < cell.start + cell.len) ?? strip.cells.at(-1);
  const line = (kind) =>
    element("div", {}, element("span", {}, swatch(colourOf(kind, cell)), kind), blockSize(cell.blocks[kind]));
  const remarks = [
    cell.meanRefcount && `Shared ${cell.meanRefcount.toFixed(1)} times on average, ${count(cell.maxRefcount)} at most.`,
    cell.file && `Longest extent: ${cell.file}`,
  ];
  const tooltip = byId("tooltip");
  tooltip.replaceChildren(
    element("b", {}, `Blocks ${address(strip, cell.start)} to ${address(strip, cell.start + cell.len - 1)}`),
    ...kindsIn(cell).map(line),
    ...remarks.filter(Boolean).map((remark) => element("p", { className: "label" }, remark)),
  );
  tooltip.hidden = false;
  tooltip.style.left = "0";
  tooltip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - tooltip.offsetWidth - 20))}px`;
  const above = event.clientY + tooltip.offsetHeight + 24 > innerHeight;
  tooltip.style.top = `${event.clientY + (above ? -tooltip.offsetHeight - 14 : 16)}px`;
}

function showStrips() {
  byId("strips").style.setProperty("--strip", `${Math.max(16, Math.min(44, 400 / strips.length))}px`);
  const longest = Math.max(...strips.filter((strip) => strip.ag !== null).map((strip) => strip.len));
  for (const strip of strips) {
    const several = `AGs ${strip.ag}–${strip.ag + strip.agCount - 1}`;
    const name = strip.ag === null ? "Realtime" : strip.agCount > 1 ? several : `AG ${strip.ag}`;
    const fill = `${Math.round(100 - (100 * blocksOf(FREE, strip.cells)) / strip.len)}% used`;
    const width = strip.ag === null ? 100 : (100 * strip.len) / longest;
    const canvas = element("canvas", { role: "img", ariaLabel: `${name}, ${fill}` });
    canvas.style = `width: ${width}%; background: ${COLOURS[FREE]}`;
    canvas.addEventListener("pointermove", (event) => showTooltip(event, strip));
    canvas.addEventListener("pointerleave", () => (byId("tooltip").hidden = true));
    byId("strips").append(element("span", {}, name), canvas, element("span", { className: "label fill" }, fill));
    strip.repaint = () => paint(canvas, strip);
  }
  const repaint = () => strips.forEach((strip) => strip.repaint());
  repaint();
  new ResizeObserver(repaint).observe(byId("strips"));
}

function showLegend() {
  // The key shows only the part of the scale that is in use.
  const most = Math.min(maxRefcount, topRefcount);
  const stops = [0, 1, 2, 3, 4, 5, 6].map((step) => heat(2 * (most / 2) ** (step / 6)));
  const ramp = swatch(`linear-gradient(90deg, ${stops})`, "ramp");
  const times = most === 2 ? "twice" : `2 to ${count(most)}${maxRefcount > most ? "+" : ""} times`;
  for (const kind of Object.keys(COLOURS).filter((kind) => blocksOf(kind) > 0)) {
    const key = kind === SHARED ? [ramp, `shared ${times}`] : [swatch(COLOURS[kind]), kind];
    byId("legend").append(element("li", {}, ...key, element("span", { className: "label" }, blockSize(blocksOf(kind)))));
  }
}

// Each row is a name, the bytes that its bar shows, that bar's colour, and one more figure.
function showTable(id, [nameHeading, ...figureHeadings], rows) {
  if (rows.length === 0) return byId(id).append(element("tr", {}, element("td", { className: "label" }, "None.")));
  const most = Math.max(...rows.map(([, bytes]) => bytes));
  byId(id).append(element("tr", {}, ...[nameHeading, "", ...figureHeadings].map((text) => element("th", {}, text))));
  for (const [name, bytes, colour, other] of rows) {
    const bar = element("div", { className: "bar", style: `width: ${(100 * bytes) / most}%; background: ${colour}` });
    const figures = [bar, size(bytes), other].map((content) => element("td", {}, content));
    // A long path goes on in the next line, after a slash where it can.
    const parts = name.split(/(?<=\/)/).flatMap((part) => [part, element("wbr", {})]);
    byId(id).append(element("tr", {}, element("td", {}, ...parts), ...figures));
  }
}

function showTables() {
  const directories = (rows, figure, colour) => rows.map((row) => [row.path, row[figure], colour, size(row.total)]);
  const unshared = COLOURS["unshared data"];
  showTable("by-exclusive", ["directory", "exclusive", "total"], directories(data.byExclusive, "exclusive", unshared));
  showTable("by-shared", ["directory", "shared", "total"], directories(data.byShared, "shared", COLOURS[SHARED]));
  showTable("refcounts", ["mappings", "on disk", "in files"], data.refcounts.map(([low, high, bytes, mapped]) => [
    low === high ? count(low) : `${count(low)} to ${count(high)}`,
    bytes,
    high === 1 ? unshared : heat(mapped / bytes),
    size(mapped),
  ]));
  showTable("free", ["length", "free", "extents"], data.free.map(([shortest, extents, blocks]) => [
    `${blockSize(shortest)} to < ${blockSize(2 * shortest)}`.replaceAll(".0", ""),
    blocks * data.blockSize,
    "#9aa5b5",
    count(extents),
  ]));
}

showHeader();
showStrips();
showLegend();
showTables();
