// MathJax never breaks a line, so a formula in the text that outgrows its paragraph has to scroll.
function confineWideFormulas() {
  const formulas = [...document.querySelectorAll(".bd-article span.math > mjx-container")];
  const wide = formulas.filter((formula) => {
    const room = formula.closest("p, li, dd, div").clientWidth;
    return room > 0 && formula.getBoundingClientRect().width > room;
  });
  for (const formula of wide) formula.classList.add("too-wide");
}

// A box that scrolls sideways must take the focus, or a keyboard cannot reach its right-hand end.
function focusScrollingBoxes() {
  const boxes = ".bd-article :is(div.math, mjx-container, .output, .highlight, pre)";
  for (const box of document.querySelectorAll(boxes)) {
    if (box.scrollWidth > box.clientWidth) box.tabIndex = 0;
  }
}

window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  // This fires at once, and again when the page changes size.
  // Opening a drop-down or turning the phone changes which boxes overflow.
  new ResizeObserver(() => {
    confineWideFormulas();
    focusScrollingBoxes();
  }).observe(document.body);
});

// Sphinx gives the bibliography's entries a withdrawn role, which leaves their list with no items.
document.addEventListener("DOMContentLoaded", () => {
  for (const entry of document.querySelectorAll(".citation-list > .citation")) {
    entry.setAttribute("role", "listitem");
  }
});
