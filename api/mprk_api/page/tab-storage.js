// Values that outlast a reload of the tab. While one is too large for that, leaving asks first.

const tooLarge = new Set();

export const kept = (key) => JSON.parse(sessionStorage.getItem(key));

export function keep(key, value) {
  try {
    sessionStorage.setItem(key, JSON.stringify(value));
    tooLarge.delete(key);
  } catch {
    sessionStorage.removeItem(key); // an older one would mislead
    tooLarge.add(key);
  }
}

addEventListener("beforeunload", (event) => tooLarge.size && event.preventDefault());
