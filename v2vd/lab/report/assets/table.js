// A long table of cars shows its first rows, and finds the others by their text.

function carTable() {
  const [find, all] = ["find", "all-cars"].map(byId);
  const rows = [...byId("cars").querySelectorAll("tbody tr")];
  const most = rows.filter((row) => !row.hidden).length;
  const show = (limit) => {
    const wanted = find.value.trim().toLowerCase();
    const found = rows.filter((row) => row.textContent.toLowerCase().includes(wanted));
    const shown = new Set(found.slice(0, limit));
    for (const row of rows) row.hidden = !shown.has(row);
    all.hidden = shown.size === found.length;
    all.textContent = `Show all ${found.length.toLocaleString("en")}`;
  };
  find.oninput = () => show(most);
  all.onclick = () => show(Infinity);
}
