// Files from the user's machine. The server reads them as the command line would, and returns the text with their content in it.

import { json } from "./api.js";
import { $, explain, guarded, showError } from "./dom.js";
import { offerTable } from "./upload-table.js";

function tell(note, { canUndo = false } = {}) {
  $("upload-note").firstChild.textContent = note;
  $("upload-note").hidden = !note;
  $("undo").hidden = !canUndo;
}

export function takeUploads(editor, openDraft) {
  async function send(files, table) {
    explain("upload", "");
    tell(`Reading ${Object.keys(files).join(", ")}…`);
    try {
      let text, reply;
      do {
        ({ text } = editor);
        reply = await json("/uploads", { method: "POST", body: JSON.stringify({ text: text.toWellFormed(), line: editor.cursorLine, files, table }) });
      } while (text !== editor.text); // what was typed meanwhile must not be overwritten
      if (reply.is_new) openDraft(reply.text);
      else editor.revise(reply.text);
      tell(reply.note, { canUndo: text !== editor.text });
      $("columns").hidden = !reply.table;
      if (reply.table) offerTable(reply.table, (choice) => send({ [reply.table.file]: files[reply.table.file] }, choice));
    } catch (error) {
      tell("");
      if (!error.status || error.status === 401) return showError(error);
      const cause = error.faults[0]?.detail ?? error.message;
      explain("upload", error.status === 413 ? `That is too large: ${cause}` : cause);
    }
  }

  async function open(chosen) {
    if (!chosen.length) return;
    $("columns").hidden = true;
    const files = await Promise.all(chosen.map(async (file) => [file.name, await base64(file)])).catch(({ message }) => explain("upload", message));
    if (files) await send(Object.fromEntries(files));
  }

  $("upload").onchange = guarded(() => open([...$("upload").files]).finally(() => ($("upload").value = "")));
  $("undo").onclick = () => editor.undo();
  // Left to itself, a browser would leave the page for a dropped file.
  const withFiles = (action) => (event) => event.dataTransfer.types.includes("Files") && guarded(action)(event);
  $("home").addEventListener("dragover", withFiles(() => {}));
  $("home").addEventListener("drop", withFiles((event) => open([...event.dataTransfer.files])));
}

function base64(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(file.size ? reader.result.slice(reader.result.lastIndexOf(",") + 1) : "");
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Is it a folder?`));
    reader.readAsDataURL(file);
  });
}
