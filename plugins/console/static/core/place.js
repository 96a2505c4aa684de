// Addresses. What a person has chosen on a page is in its address, so Back, a reload and a link all keep it.

export function withQuery(path, query) {
  const given = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value || value === 0)));
  return given ? `${path}?${given}` : path;
}

/** `#/equipment/TPT-001?channel=5` */
export const address = (page, name = "", state = {}) =>
  withQuery(`#/${page}${name ? "/" + encodeURIComponent(name) : ""}`, state);

export function readAddress() {
  const [path, query = ""] = location.hash.split(/\?(.*)/s);
  const [, page = "", name = ""] = path.split("/");
  return { page, name: decoded(name), state: Object.fromEntries(new URLSearchParams(query)) };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
