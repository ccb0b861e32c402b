"use strict";
// Sends what the user does to the server, and puts what the server sends in its place. It knows nothing of scenarios.
(() => {
  const byId = (id) => document.getElementById(id);
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const allWithKey = (key) => all("#app-inputs [data-key]:not(button, form)").filter((each) => sameKey(each.dataset.key, key));
  const withKey = (key) => allWithKey(key)[0];
  const sameKey = (json, key) => JSON.stringify(JSON.parse(json)) === JSON.stringify(key);
  const editor = byId("app-text"), textPanel = editor.closest("[role=tabpanel]");
  const textTab = byId(textPanel.getAttribute("aria-labelledby")), roomForText = matchMedia("(min-width: 75rem)");
  const PAUSE = 700; // milliseconds without a keystroke after which an entry counts
  let sent = 0, heard = 0, waiting = {}, state = { places: [], stale: [] }, typing = null;
  let uploading = Promise.resolve(), unfinishedUploads = 0;
  const socket = new WebSocket(`ws://${location.host}${location.pathname}websocket/`);

  // From the user to the server

  function send(message) {
    if (socket.readyState !== WebSocket.OPEN) return;
    document.body.dataset.busy = true;
    sent += 1;
    socket.send(JSON.stringify({ ...message, number: sent }));
  }

  function enter(box) {
    clearTimeout(typing?.timer);
    typing = null;
    send({ ...box.dataset, text: box.type === "checkbox" ? String(box.checked) : box.value });
  }

  const boxOf = (slider) => slider.parentNode.querySelector("[data-action=enter]");

  document.addEventListener("input", ({ target }) => {
    if (target === editor) return send({ action: "type", text: editor.value });
    if (target.matches(".amount > [type=range]")) {
      boxOf(target).value = target.dataset.at = target.value;
      enter(boxOf(target));
    } else if (target.matches("input[data-action=enter]:not([type=checkbox])")) {
      clearTimeout(typing?.timer);
      typing = { box: target, timer: target.value.trim() && setTimeout(() => enter(target), PAUSE) };
    }
  });

  document.addEventListener("change", ({ target }) => {
    const ticks = target.closest("[data-action=tick]");
    if (ticks) {
      const names = all(":checked", ticks).map((box) => box.value);
      send({ action: "put", key: ticks.dataset.key, value: JSON.stringify(names) });
    } else if (target.type === "file") {
      chooseFiles(target);
    } else if (target.dataset.action) {
      enter(target);
      if (target.dataset.action === "offer") target.value = "";
    }
  });

  function chooseFiles(chooser) {
    const files = [...chooser.files];
    chooser.value = ""; // so that the same file can be chosen again, once it is corrected
    byId("app-open").hidePopover();
    if (files.some((file) => file.size > Number(byId("app").dataset.uploadLimit))) {
      send({ action: "refuse", text: byId("app").dataset.tooLarge });
    } else if (files.length) {
      unfinishedUploads += 1;
      document.body.dataset.busy = true;
      uploading = uploading.then(() => upload(chooser, files)); // in turn, so that the last choice is the one that stays
    }
  }

  async function upload(chooser, files) {
    const bar = byId(`${chooser.id}_progress`), arrived = [];
    bar.hidden = false;
    try {
      for (const file of files) arrived.push({ name: file.name, receipt: await post(file, bar) });
      send({ action: "upload", purpose: chooser.dataset.purpose, files: arrived });
    } catch (error) {
      send({ action: "refuse", text: error.message });
    }
    bar.hidden = true;
    unfinishedUploads -= 1;
  }

  // Gives the file's receipt. Unlike fetch, XMLHttpRequest tells how much has been sent.
  function post(file, bar) {
    return new Promise((resolve, reject) => {
      const request = new XMLHttpRequest();
      bar.value = 0;
      request.upload.onprogress = ({ loaded, total }) => (bar.value = total ? loaded / total : 1);
      request.onloadend = () => {
        if (request.status === 200) resolve(request.responseText);
        else reject(new Error(`${file.name} could not be uploaded. ${request.responseText || "Choose it again."}`));
      };
      request.open("POST", "upload");
      request.send(file);
    });
  }

  document.addEventListener("submit", (event) => {
    event.preventDefault();
    send({ ...event.target.dataset, action: "add", text: event.target.elements[0].value });
    event.target.reset();
  });

  document.addEventListener("click", (event) => {
    const target = event.target.closest("button, #app-downloads a");
    if (!target) return;
    if (target.dataset.action) send({ ...target.dataset });
    else if (target.role === "tab") showTab(target.id);
    else if (target.id === "app-split") placeText(target.ariaPressed !== "true");
    else if (target.id === "app-show") reveal(state.places.map(withKey).find(Boolean));
    else if (target.ariaDisabled === "true") event.preventDefault();
    else if (target.dataset.of) byId("app-downloads").hidePopover();
  });

  window.addEventListener("beforeunload", () => typing && enter(typing.box));

  // From the server to the page

  function receive(news) {
    heard = news.heard ?? heard;
    state = news.state ?? state;
    for (const [id, piece] of Object.entries(news)) {
      if (id.startsWith("section-")) {
        byId(id).innerHTML = piece;
        if (id === "section-maps") patchsimMaps();
      } else if (id.startsWith("app-")) {
        update(byId(id), piece);
      } else if (id.startsWith("form-") || id === "text" || id === "added") {
        waiting[id] = piece;
      }
    }
    // Until the server has heard all that was sent, its forms and text are older than those on the page.
    if (heard === sent) {
      const { text, added, ...forms } = waiting;
      waiting = {};
      for (const [id, html] of Object.entries(forms)) update(byId(id), html);
      if (text !== undefined && text !== editor.value) editor.value = text;
      if (added) reveal(withKey(added) ?? all("[data-fold]").find((each) => sameKey(each.dataset.fold, added)));
      all(".amount > [type=range]").forEach(fitSlider);
    }
    showState();
  }

  // Elements that are still wanted stay in the page, so that the focus, a drag and open folds are not disturbed.
  function update(parent, html) {
    const wanted = document.createElement("template");
    wanted.innerHTML = html;
    updateChildren(parent, wanted.content);
  }

  function identity(node) {
    if (!node.dataset) return node.nodeName;
    const first = node.matches(".field, .rate, .parts") ? node.querySelector("[data-key]") : node;
    return [node.nodeName, node.type, node.classList[0], node.dataset.fold, first?.dataset.key].join();
  }

  function updateChildren(parent, wanted) {
    const spare = Map.groupBy(parent.childNodes, identity);
    const pairs = [...wanted.childNodes].map((node) => [spare.get(identity(node))?.shift(), node]);
    [...spare.values()].flat().forEach((node) => node.remove());
    pairs.forEach(([old, node], index) => {
      if (old) updateNode(old, node);
      const place = parent.childNodes[index] ?? null;
      // Text may move freely, but moving an element would take the focus from it.
      if (old?.dataset) while (parent.childNodes[index] !== old) parent.append(parent.childNodes[index]);
      else if (place !== old) parent.insertBefore(old ?? node, place);
    });
  }

  function updateNode(old, node) {
    // Even setting text to what it already is would end the drag of a slider beside it.
    if (!old.dataset) return void (old.data === node.data || (old.data = node.data));
    if (old.type === "range" || old.matches(".problem")) return;
    const { value, checked } = node;
    for (const name of new Set([...old.getAttributeNames(), ...node.getAttributeNames()])) {
      if (name === "open" || old.getAttribute(name) === node.getAttribute(name)) continue;
      if (node.hasAttribute(name)) old.setAttribute(name, node.getAttribute(name));
      else old.removeAttribute(name);
    }
    updateChildren(old, node);
    if (old.type === "checkbox") old.checked = checked;
    else if (old.matches("select")) old.value = value;
    else if (old.matches("input[data-key]") && !(old === document.activeElement && document.hasFocus())) old.value = value;
  }

  // A slider only ever follows its box, until it is moved. Its scale changes when the number came from elsewhere.
  function fitSlider(slider) {
    const text = boxOf(slider).value || boxOf(slider).placeholder, number = Number(text);
    if (slider.dataset.at === text) return;
    slider.dataset.at = text;
    slider.hidden = !(text.trim() && number >= 0 && number < Infinity);
    if (slider.hidden) return;
    const isShare = number === 0 || (number >= 0.05 && number <= 1);
    const power = Math.floor(Math.log10(2 * number));
    const top = isShare ? 1 : [2, 5, 10].map((lead) => Number(`${lead}e${power}`)).find((each) => each >= 2 * number);
    Object.assign(slider, { max: top, step: Number((top / 100).toPrecision(1)), value: number });
  }

  function showState() {
    document.title = `${state.title} – patchsim`;
    byId("app-title").textContent = state.title;
    byId("app-undo").disabled = !state.undo;
    byId("app-fit").disabled = !state.fits;
    byId("app-locked").hidden = !state.locked;
    if (document.activeElement !== byId("app-years")) byId("app-years").value = state.years ?? "";
    all(".form").forEach((form) => (form.disabled = state.locked));
    byId("app-findings").hidden = state.showing === "fit";
    byId("section-fit").hidden = state.showing !== "fit";
    all("[id^=section-]").forEach((each) => each.classList.toggle("stale", state.stale.includes(each.id)));
    all("[data-of]").forEach((link) => (link.ariaDisabled = !state.downloads[link.dataset.of]));
    all(".summary").forEach((each) => each.classList.toggle("stale", Boolean(state.problem)));
    document.body.dataset.busy = state.busy || heard !== sent || unfinishedUploads > 0;

    const faulty = state.places.flatMap(allWithKey);
    const slots = faulty.map((each) => each.closest(".field").querySelector(".problem"));
    for (const slot of all(".problem")) {
      const message = slots.includes(slot) ? state.problem : "";
      if (slot.textContent !== message) slot.textContent = message;
    }
    all("#app-inputs [data-key]").forEach((each) => (each.ariaInvalid = faulty.includes(each) ? "true" : null));
    for (const tab of all("[role=tab]")) {
      tab.classList.toggle("faulty", byId(tab.getAttribute("aria-controls")).contains(faulty[0] ?? null));
    }
    const glance = document.querySelector("#app-status p") ?? document.querySelector("#app-findings:not([hidden]) .verdict");
    byId("app-glance").textContent = glance?.textContent ?? "See the result";
  }

  function showTab(id) {
    sessionStorage.setItem("tab", id);
    for (const tab of all("[role=tab]:not([hidden])")) {
      tab.ariaSelected = tab.id === id;
      byId(tab.getAttribute("aria-controls")).hidden = tab.id !== id;
    }
    byId("app-panels").scrollTop = 0;
  }

  // The text is a tab, or has a column of its own where the user wants that and there is room.
  function placeText(wanted = sessionStorage.getItem("beside") === "true") {
    sessionStorage.setItem("beside", wanted);
    const isBeside = wanted && roomForText.matches, tab = sessionStorage.getItem("tab") ?? "tab-0";
    byId(isBeside ? "app-beside" : "app-panels").append(textPanel);
    byId("app-split").hidden = !roomForText.matches;
    byId("app-split").ariaPressed = textTab.hidden = isBeside;
    byId("app-beside").hidden = textPanel.hidden = !isBeside;
    showTab(isBeside && tab === textTab.id ? "tab-0" : tab);
  }

  function reveal(element) {
    if (!element) return;
    const panel = element.closest("[role=tabpanel]");
    if (panel.hidden) showTab(panel.getAttribute("aria-labelledby"));
    for (let each = element; each; each = each.parentElement) if (each.matches("details")) each.open = true;
    element.scrollIntoView({ block: "nearest" });
    element.focus();
    const line = element === editor && /at line (\d+)/.exec(state.problem)?.[1];
    if (line) {
      const lines = editor.value.split("\n"), end = lines.slice(0, line).join("\n").length;
      editor.setSelectionRange(end - lines[line - 1].length, end);
      editor.scrollTop = (editor.scrollHeight * (line - 4)) / lines.length;
    }
  }

  // The verdict at the foot of a narrow screen gives way when the result itself comes into view.
  const hideGlance = (changes) => (byId("app-glance").hidden = changes.at(-1).isIntersecting);
  new IntersectionObserver(hideGlance, { rootMargin: "0px 0px -120px" }).observe(byId("app-result"));
  placeText();
  roomForText.addEventListener("change", () => placeText());
  socket.addEventListener("message", ({ data }) => receive(JSON.parse(data)));
  socket.addEventListener("close", () => {
    byId("app-gone").hidden = false;
    editor.readOnly = true; // its text can still be copied
    all(".form").forEach((form) => (form.disabled = true));
  });
})();
