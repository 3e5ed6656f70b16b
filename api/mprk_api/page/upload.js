// Files from the user's machine. Their content goes into the text, so that the study is whole.
// Where the text names the file, the content takes the name's place.

import { json, withQuery } from "./api.js";
import { $, explain, guarded } from "./dom.js";
import { naming, stem } from "./mappings.js";
import { isKpp, topFile, withIncludes } from "./upload-kpp.js";
import { addTable } from "./upload-table.js";
import { foldEffect } from "./vendor/libraries.js";

const SBML_STUDY = `schemes: [MPRK22(1), MPRK43II(1/2), RODAS4mp]
steps: [100, 300, 1000]
problems:
  - t_span: [0, 100]  # SBML holds no time span: give yours`;
const KPP_STUDY = `schemes: [RODAS3mp, RODAS4mp]
rtol: [1e-2, 1e-3, 1e-4]
problems:
  - parameters: {}  # such as {TEMP: [280, 300]}`;

export function takeUploads(editor) {
  $("upload").onchange = guarded(async () => {
    const files = [...$("upload").files];
    if (!files.length) return;
    $("columns").hidden = true;
    explain("upload", "");
    try {
      const texts = new Map(await Promise.all(files.map(async (file) => [file.name, decoded(new Uint8Array(await file.arrayBuffer()))])));
      const [file] = files, text = texts.get(file.name);
      if (files.some(({ name }) => isKpp(name))) addKpp(editor, texts);
      else if (files.length > 1) throw new Error("Open one file at a time. Only a KPP mechanism may come in several.");
      else if (text.trimStart().startsWith("<")) addModel(editor, "sbml", file.name, text, SBML_STUDY);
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

function addKpp(editor, texts) {
  const top = [...texts.keys()].find((name) => naming(editor, "kpp", name)) ?? topFile(texts);
  addModel(editor, "kpp", top, withIncludes(texts, [top]), KPP_STUDY);
}

// Unless the text names the file, a new study is made, which goes on with `study`.
function addModel(editor, key, name, model, study) {
  const place = naming(editor, key, name)?.entries.get(key);
  if (place) return editor.view.dispatch({ changes: { from: place.from, to: place.to, insert: JSON.stringify(model) } });
  const start = `name: ${JSON.stringify(stem(name))}\n${study}\n    ${key}: |`;
  editor.text = `${start}\n${model.trim().replace(/\r\n?/g, "\n").replace(/^/gm, "      ")}\n`;
  editor.view.dispatch({ effects: foldEffect.of({ from: start.length, to: editor.view.state.doc.length - 1 }) });
}

async function addVariants(editor, file) {
  const column = naming(editor, "file", file.name).entries.get("columns")?.value.split(/[\s,[\]"'-]+/).filter(Boolean);
  const variants = await json(withQuery("/variants", { column }), { method: "POST", body: file });
  const { from, to } = naming(editor, "file", file.name); // the text may have moved meanwhile
  editor.view.dispatch({ changes: { from, to, insert: JSON.stringify(variants) } });
}
