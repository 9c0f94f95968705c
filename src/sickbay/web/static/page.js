// The server holds the state of this tab, under the name in the address; the page shows it and sends changes.
// Whatever comes from a file is put into the page as text, never as markup.

const $ = selector => document.querySelector(selector);
const $$ = selector => [...document.querySelectorAll(selector)];
const ROLES = {
  "": "Do not use",
  new: "New cases",
  census: "People ill now",
  isolated: "People ill now, kept apart",
  cumulative: "Running total of cases",
};
const QUESTIONS = { analyse: "What happened", forecast: "What comes next", trace: "Who may have infected whom" };
const FIELD_OF = { what_if: "fewer_contacts", d_day: "intervention", onset: "reading.time" };

if (!/^#[\w-]{8,40}$/.test(location.hash)) history.replaceState(null, "", `#${crypto.randomUUID()}`);
const tab = `tabs/${location.hash.slice(1)}`;
let settings, state, answers, shownVerb, timer;
let queue = Promise.resolve();

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const options = pairs => pairs.map(([value, text]) => make("option", { value }, text));
const same = names => names.map(name => [name, name]);

// Rebuild a part only when what it shows has changed, so that focus and half-typed text survive.
const drawnFrom = new Map();
function when(part, facts, draw) {
  const key = JSON.stringify(facts);
  if (drawnFrom.get(part) !== key) draw();
  drawnFrom.set(part, key);
}

function notify(text) {
  Object.assign($("#notice"), { textContent: text, hidden: !text });
}

// Requests go one at a time, in order. With `adopt`, the server's answers replace the form's.
function send(method, path = "", body = undefined, adopt = false) {
  queue = queue.then(async () => {
    let response;
    try {
      response = await fetch(tab + path, { method, body });
    } catch {
      return notify("sickbay does not answer. Start it again, and open the new address that it prints.");
    }
    if (!response.ok) return notify(await response.text());
    if (method !== "GET") notify("");
    const before = state;
    state = await response.json();
    if (adopt) {
      answers = state.answers;
      drawnFrom.clear();
    }
    draw();
    if (adopt) fillFields();
    if (before?.running && !state.running && method === "GET") announceEnd();
    clearTimeout(timer);
    if (state.running) timer = setTimeout(() => send("GET"), 400);
  }).catch(error => notify(`The page failed: ${error.message}`));
  return queue;
}

const sendAnswers = () => send("PUT", "/answers", JSON.stringify(answers));

async function read(request) {
  $("#reading-status").textContent = "Reading…";
  await request;
  $("#reading-status").textContent = "";
  if (state.file) $("#read-heading").focus();
}

async function upload(content, name) {
  if (content.size > settings.max_bytes) return notify(`${name} is over the limit of ${settings.max_bytes / 1e6} MB.`);
  if (/\.json$/i.test(name)) {
    await send("PUT", "/answers?saved", content, true);
    if ($("#notice").hidden) $("#reading-status").textContent = "Your saved answers are back.";
  } else {
    await read(send("PUT", `/file?name=${encodeURIComponent(name)}`, content, true));
    if (answers.population) $("#reading-status").textContent = "Your earlier answers were kept. Check that they still hold.";
  }
}

// The form

function valueOf(field) {
  if (field.value === "") return null;
  if ("json" in field.dataset) return JSON.parse(field.value);
  return field.type === "number" ? Number(field.value) : field.value;
}

function put(object, key, value) {
  if (value === null) delete object[key];
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

function setAnswer(name, value) {
  if (name.startsWith("reading.")) put(answers.reading, name.slice(8), value);
  else answers[name] = value;
  if (name === "reading.only" && value !== null && state.preview?.group) answers.reading.group = state.preview.group;
}

function store(field) {
  if (field.name === "roles" || field.name === "sizes") put(answers[field.name], field.key, valueOf(field));
  else if (field.name === "intervention") answers.intervention = $$("[name=intervention]").map(valueOf).filter(day => day !== null);
  else if (field.name === "room") answers.room = $$("[name=room]:checked").map(box => box.value);
  else setAnswer(field.name, valueOf(field));
  return sendAnswers();
}

function fillFields() {
  const aliases = { ".": "point", ",": "comma" };
  for (const field of $$("[name]:is(input, select):not([name=intervention])")) {
    if (field.name === "room") field.checked = answers.room.includes(field.value);
    else if (field.key !== undefined) field.value = Object.hasOwn(answers[field.name], field.key) ? answers[field.name][field.key] : "";
    else if (field.name === "reading.decimal") field.value = aliases[answers.reading.decimal] ?? answers.reading.decimal ?? "";
    else field.value = (field.name.startsWith("reading.") ? answers.reading[field.name.slice(8)] : answers[field.name]) ?? "";
  }
}

function addMeasure(value = "") {
  const dated = state.preview.dated, count = $$("[name=intervention]").length;
  const field = make("input", { name: "intervention", type: dated ? "date" : "number", value });
  $("#measures .fields").append(make("label", {}, `${count ? "Further measures" : "First measures"}, on ${dated ? "date" : "day number"}`, field));
  return field;
}

function drawForm(preview) {
  const keyed = (name, key, tag, properties, ...children) => make("label", {}, key, make(tag, { name, key, ...properties }, ...children));
  const groups = preview.groups, others = preview.columns.filter(name => !preview.time_columns.includes(name));
  $("#roles").hidden = preview.line_list;
  $("#roles .fields").replaceChildren(...preview.counts.map(name => keyed("roles", name, "select", {}, ...options(Object.entries(ROLES)))));
  $("#groups").hidden = !groups.length && !answers.reading.only;
  $("#sizes").hidden = Boolean(answers.reading.only);
  const labels = new Set([...groups, answers.reading.only].filter(Boolean));
  $("[name='reading.only']").replaceChildren(...options([["", "All of them together"], ...same([...labels])]));
  $("#sizes .fields").replaceChildren(...groups.map(label => keyed("sizes", label, "input", { type: "number", min: 1 })));
  $("#tracing").hidden = !preview.line_list;
  for (const name of ["id", "last_day_ill"]) $(`[name=${name}]`).replaceChildren(...options([["", "Work it out"], ...same(others)]));
  const rooms = others.filter(name => !["id", "last_day_ill"].includes(name.toLowerCase()));
  $("#rooms").hidden = !rooms.length;
  $("#rooms .row").replaceChildren(...rooms.map(value => make("label", {}, make("input", { type: "checkbox", name: "room", value }), value)));
  $("#column-names").replaceChildren(...options(same(preview.columns)));
  // A date means nothing to a table of day numbers, nor the reverse. The form could not show it, so it goes.
  const fits = day => typeof day === (preview.dated ? "string" : "number");
  if (![...answers.intervention, answers.act_from].every(day => day === null || fits(day))) {
    Object.assign(answers, { intervention: answers.intervention.filter(fits), act_from: fits(answers.act_from) ? answers.act_from : null });
    sendAnswers().then(() => notify("This file tells the time in another way, so please give the dates in steps 2 and 3 again."));
  }
  $("[name=act_from]").type = preview.dated ? "date" : "number";
  $("#measures .fields").replaceChildren();
  for (const day of answers.intervention.length ? answers.intervention : [""]) addMeasure(day);
  fillFields();
}

// What the server says

function curve({ label, days, values, first, last }) {
  const svg = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const top = Math.max(0, ...values), gaps = days.slice(1).map((day, i) => day - days[i]).filter(gap => gap > 0);
  const width = gaps.length ? Math.min(...gaps) : 1, highest = `highest ${top.toLocaleString("en")}`;
  const picture = svg("svg", {
    viewBox: `0 0 ${days.at(-1) + width} 100`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `${label} from ${first} to ${last}, ${highest}`,
  });
  values.forEach((value, i) => {
    const height = value === null ? 100 : 100 * Math.max(value, 0) / (top || 1);
    picture.append(svg("rect", { x: days[i] + 0.05 * width, y: 100 - height, width: 0.9 * width, height, class: value === null ? "missing" : "" }));
  });
  const caption = make("figcaption", {}, make("b", {}, label), `, ${highest}`, values.includes(null) ? "; grey is missing" : "");
  return make("figure", {}, caption, picture, make("p", {}, make("span", {}, first), make("span", {}, last)));
}

function problemBox(problem) {
  const question = problem.question;
  if (!question?.argument.startsWith("reading.")) return make("p", { className: "problem", role: "alert" }, problem.text);
  const settle = value => {
    setAnswer(question.argument, value);
    fillFields();
    read(sendAnswers());
  };
  let controls = question.choices.map(([value, text]) => make("button", { onclick: () => settle(value) }, text));
  if (!controls.length) {
    const field = make("input", { onkeydown: event => event.key === "Enter" && use() });
    const use = () => field.value.trim() && settle(/^\d+$/.test(field.value) && question.argument !== "reading.encoding" ? Number(field.value) : field.value);
    controls = [make("label", {}, `${(question.label ?? "Your answer").replace(/[“”]/g, "")} `, field), make("button", { onclick: use }, "Use this")];
  }
  const title = make("p", {}, make("b", {}, question.choices.length ? "Which is right? " : "Please tell us. "), question.text);
  return make("div", { className: "problem", role: "group", ariaLabel: "A question about your file" }, title, make("p", { className: "row" }, ...controls));
}

function faultyField() {
  const name = state.problem?.field;
  if (["new", "census", "incidence", "prevalence", "cumulative", "isolated"].includes(name)) return $("[name=roles]");
  return $$("[name]:is(input, select)").find(field => field.name === (FIELD_OF[name] ?? name));
}

function drawProblem() {
  $("#problem").replaceChildren(...(state.problem ? [problemBox(state.problem)] : []));
  for (const field of $$("[aria-invalid]")) field.ariaInvalid = null;
  const field = faultyField();
  if (!field?.checkVisibility()) return;
  field.ariaInvalid = "true";
  $("#problem").append(make("button", { onclick: () => field.focus() }, "Go to that answer"));
}

function drawRunning(running) {
  $("#running").hidden = !running;
  for (const button of $$("[data-verb]")) button.disabled = Boolean(running);
  if (!running) return;
  const [label, done, total] = running.step;
  when("step", label, () => ($("#step").textContent = `${label}…`));
  if (total) Object.assign($("progress"), { max: total, value: done });
  else $("progress").removeAttribute("value");
  $("#elapsed").textContent = `${total ? `${done} of ${total}, ` : ""}${Math.round(running.seconds)} s`;
}

function drawResult() {
  const result = state.results.find(({ verb }) => verb === shownVerb) ?? state.results.at(-1);
  $("#answer").hidden = !result;
  if (!result) return;
  $("#stale").hidden = result.current;
  const verbs = Object.keys(QUESTIONS).filter(verb => state.results.some(other => other.verb === verb));
  when("answers", verbs, () => {
    const show = verb => () => { shownVerb = verb; drawResult(); };
    $("#answers").replaceChildren(...(verbs.length > 1 ? verbs : []).map(verb => make("button", { value: verb, onclick: show(verb) }, QUESTIONS[verb])));
  });
  for (const button of $$("#answers button")) button.ariaPressed = String(button.value === result.verb);
  when("report", result.key, () => {
    $("#download").href = `${tab}/${result.verb}/results.zip`;
    $("#whole").href = `${tab}/${result.verb}/report.html`;
    $("#command").textContent = result.command;
    $("#python").textContent = result.python;
    const frame = make("iframe", { title: `Report: ${QUESTIONS[result.verb]}`, src: $("#whole").href });
    frame.onload = () => {
      const root = frame.contentDocument.documentElement;
      new ResizeObserver(() => requestAnimationFrame(() => (frame.height = root.offsetHeight + 4))).observe(root);
    };
    $("#report").replaceChildren(frame);
  });
}

function draw() {
  const { file, preview, unread } = state;
  $("#read").hidden = $("#keep").hidden = !file;
  $("#about").hidden = $("#ask").hidden = !preview;
  when("read", [file, preview, unread, answers.reading.only], () => {
    $("#read-heading").textContent = `${preview ? "How we read" : "We cannot yet read"} ${file}`;
    $("#unread").replaceChildren(...(unread ? [problemBox(unread)] : []));
    $("#curves").replaceChildren(...(preview?.curves ?? []).map(curve));
    const said = preview ? [...preview.findings, ...preview.warnings.map(text => `Caution: ${text}`)] : [];
    $("#findings").replaceChildren(...said.map(text => make("li", {}, text)));
    if (unread && !unread.question) $("#reading").open = true;
    if (preview) drawForm(preview);
  });
  when("problem", [state.problem], drawProblem);
  drawRunning(state.running);
  drawResult();
}

function announceEnd() {
  if (!state.problem) {
    shownVerb = state.results.at(-1)?.verb;
    drawResult();
    $("#job-status").textContent = "The answer is ready, below.";
  }
  // Someone who is typing is not interrupted.
  if (!document.activeElement.matches("input, select, textarea")) $(state.problem ? "#problem" : "#answer-heading").focus();
}

// What the user does

// Text is sent as it is typed, so that a reload loses none; but a file is read again only when a field is left.
const isReading = field => field.name.startsWith("reading.");
document.addEventListener("input", ({ target }) => target.name && !isReading(target) && store(target));
document.addEventListener("change", ({ target }) => target.name && isReading(target) && store(target));
$("#file").onchange = async ({ target }) => {
  if (target.files.length) await upload(target.files[0], target.files[0].name);
  target.value = "";
};
document.ondragover = event => {
  event.preventDefault();
  document.body.className = "dragging";
};
document.ondragleave = () => (document.body.className = "");
document.ondrop = async event => {
  event.preventDefault();
  document.body.className = "";
  for (const file of [...event.dataTransfer.files].slice(0, 2)) await upload(file, file.name);
};
$("#use-cells").onclick = () => upload(new Blob([$("#cells").value]), "pasted.txt");
$("#reset-reading").onclick = () => {
  answers.reading = {};
  fillFields();
  read(sendAnswers());
};
$("#add-measure").onclick = () => addMeasure().focus();
for (const button of $$("[data-example]")) button.onclick = () => read(send("PUT", `/example/${button.dataset.example}`, undefined, true));
for (const button of $$("[data-verb]")) {
  button.onclick = async () => {
    $("#job-status").textContent = "";
    await send("POST", `/job/${button.dataset.verb}`);
    $(state.running ? "#cancel" : "#problem").focus();
  };
}
$("#cancel").onclick = async () => {
  const verb = state.running?.verb;
  await send("DELETE", "/job");
  $("#job-status").textContent = "Cancelled.";
  $(`[data-verb=${verb}]`)?.focus();
};
$("#forget").onclick = async () => {
  if (!confirm("Forget this file, your answers and the results?")) return;
  await send("DELETE");
  location.reload();
};
$("#save-answers").href = `${tab}/answers.json`;
addEventListener("hashchange", () => location.reload());

queue = fetch("settings").then(async response => {
  settings = await response.json();
  $("#limit").textContent = settings.max_bytes / 1e6;
  $("[name=disease]").append(...options(Object.entries(settings.diseases).map(([name, title]) => [name, title[0].toUpperCase() + title.slice(1)])));
});
send("GET", "", undefined, true);
