// Confirms a command to channels, sends it, and shows what the cabinet answered for each.

import { h, patch } from "./dom.js";
import { act, api } from "./api.js";
import { badge, button, dialogTitle, look, openDialog, table } from "./components.js";
import { t } from "./i18n.js";

const AT_ONCE = 4;

export const verbs = () => ({ start: t("Start"), stop: t("Stop"), pause: t("Pause"), resume: t("Resume") });

const label = (channel) => "CH" + String(channel).padStart(3, "0");

/** `obeyed(number)` is called for each channel that the cabinet said OK to. */
export function commandDialog(code, action, channels, obeyed) {
  const dialog = openDialog();
  const title = t("{0} channels of {1}", verbs()[action], code);
  const send = (jobs) => sendAll(dialog, title, jobs, obeyed, (n) => api`equipment/${code}/channels/${n}/${action}`);
  const footer = (onclick) =>
    h("footer", [
      button(t("Cancel"), () => dialog.close()),
      button(`${verbs()[action]} (${channels.length})`, onclick, { class: action === "stop" ? "danger" : "primary" }),
    ]);
  if (action === "start") return startForm(dialog, title, channels, footer, send);
  const rows = channels.map((each) => [label(each.channel), label(each.channel), each.barcode, each.process]);
  patch(dialog, dialogTitle(title), table([t("Channel"), t("Barcode"), t("Process")], rows), [
    footer(() => send(channels.map(({ channel }) => ({ channel, body: {} })))),
  ]);
  dialog.querySelector("footer button").focus();
}

/** A scanner ends each code with Enter or Tab. Both lead to the next channel, and neither ever starts a test. */
function startForm(dialog, title, channels, footer, send) {
  const last = JSON.parse(localStorage.getItem("job")) ?? {};
  const input = (attributes) =>
    h("input", { autocomplete: "off", spellcheck: "false", autocapitalize: "off", ...attributes });
  const job = {
    process: input({ required: true, value: last.process }),
    data_path: input({ required: true, value: last.data_path }),
    order: input({}),
  };
  const barcodes = channels.map(() =>
    input({ required: true, maxlength: 512, onfocus: (event) => event.target.select() }),
  );
  const fields = [...Object.values(job), ...barcodes];
  const progress = h("p.muted", { tabindex: -1, role: "status" }, t("Scan or type a barcode for each channel."));

  function check() {
    const seen = new Map();
    barcodes.forEach((field, n) => {
      const twin = seen.get(field.value.trim());
      field.setCustomValidity(twin ? t("This barcode is on {0} already.", twin) : "");
      field.setAttribute("aria-invalid", Boolean(twin));
      if (field.value.trim() && !twin) seen.set(field.value.trim(), label(channels[n].channel));
    });
    patch(progress, t("{0} of {1} scanned", seen.size, channels.length));
  }

  function onkeydown(event) {
    const n = fields.indexOf(event.target);
    const isEnd = event.key === "Enter" || (event.key === "Tab" && !event.shiftKey && barcodes.includes(event.target));
    if (!isEnd || n < 0 || event.isComposing) return;
    event.preventDefault();
    if (event.target.reportValidity()) (fields[n + 1] ?? progress).focus();
    else event.target.select();
  }

  function confirm() {
    for (const field of fields) field.value = field.value.trim();
    if (!form.reportValidity()) return;
    const given = Object.fromEntries(Object.entries(job).map(([name, field]) => [name, field.value || undefined]));
    localStorage.setItem("job", JSON.stringify({ process: given.process, data_path: given.data_path }));
    send(channels.map(({ channel }, n) => ({ channel, body: { ...given, barcode: barcodes[n].value } })));
  }

  const form = h("form", { onkeydown, oninput: check, onsubmit: (event) => event.preventDefault() }, [
    h("div.job", h("label", t("Process"), job.process), h("label", t("Data folder"), job.data_path), [
      h("label", t("Order (optional)"), job.order),
    ]),
    h(
      "div.scans",
      channels.map(({ channel }, n) => h("label", label(channel), barcodes[n])),
    ),
    progress,
  ]);
  dialog.append(dialogTitle(title), form, footer(confirm));
  fields.find((field) => field.required && !field.value).focus();
}

async function sendAll(dialog, title, jobs, obeyed, path) {
  const waiting = [...jobs];
  let isBusy = true;

  function draw() {
    const rows = jobs.map(({ channel, body, verdict, message }) => [
      `answer ${channel}`,
      [label(channel), " ", h("small", body.barcode)],
      badge(verdict ?? look("calm", "ring", isBusy ? t("Waiting") : t("Not sent"))),
      message,
    ]);
    const good = jobs.filter((job) => job.verdict?.tone === "good").length;
    patch(
      dialog,
      dialogTitle(title),
      table([t("Channel"), t("Answer"), t("Message")], rows),
      h("footer", { "data-key": "answers" }, [
        h("span", { role: "status" }, t("{0} of {1} accepted", good, jobs.length)),
        isBusy
          ? button(t("Send no more"), () => waiting.splice(0), { "data-key": "halt" })
          : button(t("Close"), () => dialog.close(), { "class": "primary", "data-key": "close" }),
      ]),
    );
  }

  async function work() {
    for (let job; (job = waiting.shift()); draw()) {
      try {
        job.message = (await act("POST", path(job.channel), job.body)).message;
        job.verdict = look("good", "check", "OK");
        obeyed(job.channel);
      } catch (error) {
        const isUnknown = !error.status || error.status === 504;
        job.message = error.status ? error.message : t("The connection broke. The cabinet may still obey.");
        job.verdict = isUnknown
          ? look("warn", "question", t("No answer"))
          : look("bad", "cross", error.status === 409 ? "NG" : t("Failed"));
      }
    }
  }

  dialog.setAttribute("aria-busy", "true");
  dialog.oncancel = (event) => isBusy && event.preventDefault();
  draw();
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  isBusy = false;
  dialog.removeAttribute("aria-busy");
  draw();
  dialog.querySelector("footer button").focus();
}
