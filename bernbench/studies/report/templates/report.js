// The table of attempts. Only one page of it is ever in the document, and all text goes in as text.
"use strict";

const PAGE = 25;
const { columns, words } = JSON.parse(document.getElementById("data").textContent);
const everyRow = columns.row.map((_, index) => index);
const form = document.getElementById("filters");
const table = document.getElementById("rows");
const selects = [...form.querySelectorAll("select")];
const state = { sortBy: "row", direction: 1, page: 0, rows: everyRow };

const value = (name, index) => (name in words ? words[name][columns[name][index]] : columns[name][index]);
const isFilled = (name) => (words[name] ?? columns[name]).some((cell) => cell !== null && cell !== "");
const isUsed = (name) => (name === "family" ? words.family.length + words.variant.length > 2 : isFilled(name));
const short = (x) => (x === 0 ? "0" : x.toExponential(1).replace("e+", "e"));
const time = (s) => (s < 0.9995 ? `${Number((1e3 * s).toPrecision(3))} ms` : `${Number(s.toPrecision(3))} s`);
const HEADINGS = [
  ["row", "row", String],
  ["target", "target"],
  ["family", "problem"],
  ["degree", "degree", String],
  ["route", "route"],
  ["verdict", "verdict"],
  ["status", "claim"],
  ["cause", "cause"],
  ["judged_against", "judged against"],
  ["relative_distance", "distance", short],
  ["relative_violation", "violation", short],
  ["time", "time", time],
  ["solve_time", "in the solver", time],
  ["machine", "machine"],
].filter(([name]) => name === "row" || isUsed(name));

function add(parent, tag, text = "", className = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  if (className) element.className = className;
  return element;
}

function matching() {
  let rows = everyRow;
  for (const { name, value: wanted } of selects) {
    if (wanted !== "") rows = rows.filter((index) => columns[name][index] === Number(wanted));
  }
  for (const term of form.elements.search.value.toLowerCase().split(/\s+/).filter(Boolean)) {
    const hits = Object.entries(words).map(([name, texts]) => [
      columns[name],
      texts.map((text) => text.toLowerCase().includes(term)),
    ]);
    rows = rows.filter((index) => hits.some(([codes, found]) => found[codes[index]]));
  }
  return rows;
}

// Empty cells come last in both directions.
function compare(one, other) {
  const [a, b] = [value(state.sortBy, one), value(state.sortBy, other)];
  if (a === b) return one - other;
  if (a === null || b === null) return a === null ? 1 : -1;
  return a < b ? -state.direction : state.direction;
}

function refresh() {
  state.rows = [...matching()].sort(compare);
  show(0);
}

function show(page) {
  state.page = page;
  const shown = state.rows.slice(page * PAGE, (page + 1) * PAGE);
  table.tBodies[0].replaceChildren();
  shown.forEach(addRow);
  const [first, last, all] = [page * PAGE + 1, page * PAGE + shown.length, state.rows.length].map((n) =>
    n.toLocaleString("en"),
  );
  document.getElementById("count").textContent = shown.length ? `${first}–${last} of ${all}` : "No attempt matches.";
  document.getElementById("previous").disabled = page === 0;
  document.getElementById("next").disabled = (page + 1) * PAGE >= state.rows.length;
  HEADINGS.forEach(([name], place) => {
    const order = state.direction > 0 ? "ascending" : "descending";
    table.tHead.rows[0].cells[place].ariaSort = name === state.sortBy ? order : null;
  });
}

function addRow(index) {
  const line = add(table.tBodies[0], "tr");
  for (const [name, , format] of HEADINGS) {
    const cell = add(line, "td", "", format ? "number" : "");
    const content = value(name, index);
    if (name === "row") {
      const button = add(cell, "button", content);
      button.ariaExpanded = "false";
      button.onclick = () => toggleDetails(line, button, index);
    } else if (name === "verdict") {
      add(cell, "span", content, `mark ${content}`);
    } else {
      cell.textContent = content === null || content === "" ? "–" : format ? format(content) : content;
      if (name === "family" && words.variant.length > 1) add(cell, "small", value("variant", index));
      if (!format) cell.title = content;
    }
  }
}

function toggleDetails(line, button, index) {
  const open = button.ariaExpanded === "true";
  button.ariaExpanded = String(!open);
  if (open) return line.nextSibling.remove();
  const details = table.tBodies[0].insertRow(line.sectionRowIndex + 1);
  details.className = "detail";
  const cell = add(details, "td");
  cell.colSpan = HEADINGS.length;
  const facts = [
    ["Judge", "reason"],
    ["Diagnosis", "diagnosis"],
    ["Remedy", "remedy"],
    ["Solver's status", "raw_status"],
    ["Message", "message"],
    ["Iterations", "iterations"],
    ["Writing the Program, not in the time", "formulate_time"],
    ["Error ‖f − q‖", "l2_error"],
    ["The optimum's error", "reference_error"],
  ];
  for (const [label, name] of facts) {
    const content = value(name, index);
    if (content === null || content === "") continue;
    const paragraph = add(cell, "p");
    add(paragraph, "b", `${label}: `);
    paragraph.append(name.endsWith("error") ? content.toExponential(3) : name.endsWith("time") ? time(content) : String(content));
  }
}

for (const [name, label, format] of HEADINGS) {
  const heading = add(table.tHead.rows[0], "th", "", format ? "number" : "");
  heading.scope = "col";
  add(heading, "button", label).onclick = () => {
    state.direction = state.sortBy === name ? -state.direction : 1;
    state.sortBy = name;
    refresh();
  };
}

for (const select of selects) {
  const texts = words[select.name];
  for (const code of [...new Set(columns[select.name])].sort((a, b) => a - b)) {
    if (code !== null && texts?.[code] !== "") add(select, "option", texts ? texts[code] : code).value = code;
  }
  if (!isUsed(select.name)) select.parentElement.style.display = "none";
}

function clearFilters() {
  for (const field of [...selects, form.elements.search]) field.value = "";
}

form.oninput = refresh;
form.onsubmit = (event) => event.preventDefault();
form.onreset = () => {
  clearFilters();
  refresh();
};
document.getElementById("previous").onclick = () => show(state.page - 1);
document.getElementById("next").onclick = () => show(state.page + 1);

for (const map of document.querySelectorAll("table.map")) {
  map.onclick = ({ target }) => {
    if (!target.dataset.degree) return;
    clearFilters();
    form.elements.family.value = words.family.indexOf(map.dataset.family);
    form.elements.route.value = words.route.indexOf(target.parentElement.dataset.route);
    form.elements.degree.value = target.dataset.degree;
    refresh();
    location.hash = "attempts";
    document.getElementById("attempts").scrollIntoView();
  };
}

// A printed report shows every group.
window.onbeforeprint = () => document.querySelectorAll("details").forEach((group) => (group.open = true));

refresh();
