// A box that scrolls sideways must take the focus, or a keyboard cannot reach its right-hand end.
function focusScrollingBoxes() {
  const boxes = ".bd-article :is(div.math, mjx-container, .output, .highlight, pre)";
  for (const box of document.querySelectorAll(boxes)) {
    if (box.scrollWidth > box.clientWidth) box.tabIndex = 0;
  }
}

window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  focusScrollingBoxes();
  // Opening a drop-down or turning the phone changes which boxes overflow.
  new ResizeObserver(focusScrollingBoxes).observe(document.body);
});
