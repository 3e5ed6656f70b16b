// The routes in Swagger UI, which sends the token that this tab has signed in with.

import { ROOT, json, token } from "./api.js";
import { $ } from "./dom.js";

try {
  SwaggerUIBundle({
    domNode: $("routes"),
    spec: { ...(await json("/openapi.json")), servers: [{ url: ROOT }] },
    deepLinking: true,
    requestInterceptor: (request) => ({ ...request, headers: { ...request.headers, ...token.headers() } }),
    showMutatedRequest: false, // which would put the token on the screen
  });
} catch (error) {
  if (error.status === 401) $("sign-in").hidden = false;
  else Object.assign($("notice"), { textContent: error.message, hidden: false });
}
