// Files from the user's machine. Their content goes into the text, so that the study is whole.
// Where the text names the file, the content takes the name's place.

import { json, withQuery } from "./api.js";
import { $, explain, guarded } from "./dom.js";
import { naming, stem } from "./mappings.js";
import { addTable } from "./upload-table.js";
import { foldEffect } from "./vendor/libraries.js";

export function takeUploads(editor) {
  $("upload").onchange = guarded(async () => {
    const [file] = $("upload").files;
    if (!file) return;
    $("columns").hidden = true;
    explain("upload", "");
    try {
      const text = decoded(new Uint8Array(await file.arrayBuffer()));
      if (text.trimStart().startsWith("<")) addSbml(editor, file.name, text);
      else if (/\.(ya?ml|json)$/i.test(file.name)) editor.text = text;
      else if (naming(editor, "file", file.name)?.under === "variants") await addVariants(editor, file);
      else await addTable(editor, file);
    } catch (error) {
      explain("upload", error.message);
    } finally {
      $("upload").value = "";
    }
  });
}

function decoded(bytes) {
  const zero = bytes.subarray(0, 4).indexOf(0);
  if (zero >= 0) return new TextDecoder(zero % 2 ? "utf-16le" : "utf-16be").decode(bytes);
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

function addSbml(editor, name, xml) {
  const place = naming(editor, "sbml", name)?.entries.get("sbml");
  if (place) return editor.view.dispatch({ changes: { from: place.from, to: place.to, insert: JSON.stringify(xml) } });
  const start = `name: ${JSON.stringify(stem(name))}
schemes: [MPRK22(1), MPRK43II(1/2), RODAS4mp]
steps: [100, 300, 1000]
problems:
  - t_span: [0, 100]  # SBML holds no time span: give yours
    sbml: |`;
  editor.text = `${start}\n${xml.trim().replace(/\r\n?/g, "\n").replace(/^/gm, "      ")}\n`;
  editor.view.dispatch({ effects: foldEffect.of({ from: start.length, to: editor.view.state.doc.length - 1 }) });
}

async function addVariants(editor, file) {
  const column = naming(editor, "file", file.name).entries.get("columns")?.value.split(/[\s,[\]"'-]+/).filter(Boolean);
  const variants = await json(withQuery("/variants", { column }), { method: "POST", body: file });
  const { from, to } = naming(editor, "file", file.name); // the text may have moved meanwhile
  editor.view.dispatch({ changes: { from, to, insert: JSON.stringify(variants) } });
}
