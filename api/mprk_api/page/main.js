// Chooses the view from the address, which holds all that a shared link needs.

import { json, token } from "./api.js";
import { $, counted, guarded, latestOnly, poll, showError } from "./dom.js";
import { showHelp } from "./help.js";
import { showHome } from "./home.js";
import { showStudy } from "./study.js";

const nextView = latestOnly();

async function route() {
  const signal = nextView();
  const { study, help } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  for (const part of ["loading", "notice", "sign-in", "home", "study", "help"]) $(part).hidden = true;
  const health = await showHealth(signal);
  poll(async () => void (await showHealth(signal)), 3000, signal).catch(showError);
  if (health.needs_token && !token.get()) {
    $("sign-in").hidden = false;
    $("token").focus();
  } else {
    await (study ? showStudy(study, signal) : help ? showHelp(help, signal) : showHome(signal));
  }
}

async function showHealth(signal) {
  const health = await json("/health", { signal });
  $("health").textContent = [counted(health.workers, "worker"), health.message].filter(Boolean).join(". ");
  return health;
}

$("sign-in").onsubmit = guarded(() => {
  token.set($("token").value);
  return route();
});
window.onhashchange = guarded(route);
route().catch(showError);
