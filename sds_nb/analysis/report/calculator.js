// The report's calculator. `rule` is made by calculator.py; nothing in it is ever run as code.
const rule = JSON.parse(document.getElementById("rule").textContent);
const form = document.getElementById("patient");
const sum = (items, each) => items.reduce((total, item, k) => total + each(item, k), 0);

// A spline or polynomial at u, by Lagrange's formula on the points stored for u's stretch.
function curve(u, {knots, stretches}) {
  const stretch = stretches[knots.filter((knot, k) => k < knots.length - 1 ? knot <= u : knot < u).length];
  if (!stretch) return NaN;
  const [at, values] = stretch;
  return sum(values, (value, j) => at.reduce((p, x, k) => k == j ? p : p * (u - x) / (at[j] - x), value));
}

const comparing = test => (a, b) => Number.isNaN(a) || Number.isNaN(b) ? NaN : +test(a, b);
const functions = {
  Add: (a, b) => a + b, Sub: (a, b) => a - b, Mult: (a, b) => a * b, Div: (a, b) => a / b, Pow: Math.pow,
  FloorDiv: (a, b) => Math.floor(a / b), USub: a => -a, UAdd: a => a, has: (a, b) => +a.includes(b),
  Lt: comparing((a, b) => a < b), LtE: comparing((a, b) => a <= b), Eq: comparing((a, b) => a == b),
  Gt: comparing((a, b) => a > b), GtE: comparing((a, b) => a >= b), NotEq: comparing((a, b) => a != b),
  log: Math.log, log2: Math.log2, log10: Math.log10, exp: Math.exp, sqrt: Math.sqrt, abs: Math.abs, curve,
};

// What stands in a field: null if it is empty, and NaN if it is not a number.
function typed(field, j) {
  const input = form.elements["field" + j];
  if (!field.needed) return 0;
  if (field.choices) return [...input.selectedOptions].map(option => field.choices[option.value]);
  if (input.validity.badInput) return NaN;
  return input.value === "" ? null : field.levels ? field.levels[input.value] : +input.value;
}

// Why these values can have no threshold, or nothing.
function refusal(given) {
  for (const [j, field] of rule.fields.entries()) {
    if (Number.isNaN(given[j]) || (given[j] ?? field.fill) === null) return `Give ${field.label}.`;
    if (field.limits && given[j] !== null && (given[j] < field.limits[0] || given[j] > field.limits[1]))
      return field.outside;
  }
}

// The threshold, and half the width of its interval.
function threshold(given) {
  const values = given.map((value, j) => value ?? rule.fields[j].fill);
  const work = ([kind, ...parts]) => kind == "value" ? parts[0] : kind == "column" ? values[parts[0]]
    : kind == "missing" ? +(given[parts[0]] === null) : functions[kind](...parts.map(work));
  const z = rule.terms.map(work);
  const shared = sum(rule.factor[0], (_, k) => sum(z, (term, j) => term * rule.factor[j][k]) ** 2);
  const own = sum(z, (term, j) => rule.diagonal[j] * (term - rule.centres[j]) ** 2);
  const gaps = sum(rule.gap_errors, (error, j) => given[j] === null ? error : 0);
  const margin = rule.bounded ? rule.quantile * Math.sqrt(shared + own + gaps ** 2) : Infinity;
  return [sum(z, (term, j) => term * rule.coef[j]), margin];
}

// The least value that the scale can take and that counts, as `least_change` in Python.
function least(estimate) {
  const {sign, step, measure} = rule.scale;
  const gain = step ? Math.ceil(sign * estimate / step - 1e-9) * step : sign * estimate;
  return sign * (measure == "state" ? gain : Math.max(gain, step));
}

// What is wrong with a threshold, or "", as `threshold_flags` in Python.
function flag(estimate, before) {
  const {sign, measure, end, wrong_way, out_of_reach} = rule.scale;
  if (measure != "state" && sign * estimate <= 0) return wrong_way;
  if (end === null || (measure != "state" && before === null)) return "";
  const furthest = {state: end, change: end - before, percent: 100 * (end - before) / before}[measure];
  return sign * (estimate - furthest) > 1e-9 ? out_of_reach : "";
}

function shown(value, places) {
  const text = Math.abs(value).toFixed(places);
  return (value < 0 && +text ? "−" : "") + text;
}

function update() {
  const out = document.getElementById("threshold"), remark = document.getElementById("remark");
  const given = rule.fields.map(typed), refused = refusal(given), {words, scale} = rule;
  const [estimate, margin] = refused ? [NaN, NaN] : threshold(given);
  const needed = least(estimate), low = estimate - margin, high = estimate + margin;
  Object.assign(out.dataset, {estimate, low, high, needed});
  if (!Number.isFinite(estimate)) {
    out.textContent = refused ?? "The threshold is not defined at these values.";
    remark.textContent = "";
    form.className = "flagged";
    return;
  }
  const fault = flag(estimate, given[rule.baseline] ?? null), at = value => shown(value, scale.decimals);
  const interval = rule.bounded ? `${at(low)} to ${at(high)}` : "unbounded";
  const amount = shown(scale.measure == "state" ? needed : Math.abs(needed), scale.step_decimals);
  out.textContent = fault == scale.out_of_reach ? words.beyond
    : needed == 0 && scale.measure != "state" ? words.any
    : amount == "1" ? words.one : words.needed.replace("#", amount);
  remark.textContent = `The fitted threshold is ${at(estimate)} (${words.interval} ${interval}). ${fault}`;
  form.className = fault ? "flagged" : "";
}

form.addEventListener("input", update);
form.addEventListener("submit", event => event.preventDefault());
update();
