import RFB from "./core/rfb.js";

const status = document.getElementById("status");
const token = new URLSearchParams(location.hash.slice(1)).get("token");
history.replaceState(null, "", location.pathname);

const query = token ? `?${new URLSearchParams({ token })}` : "";
const socket = new WebSocket(`${location.origin.replace("http", "ws")}${location.pathname}${query}`);
socket.addEventListener("close", ({ reason }) => {
  status.textContent = reason || "The connection has ended. Reload to connect again.";
});

const desktop = new RFB(document.getElementById("screen"), socket);
desktop.scaleViewport = true;
desktop.addEventListener("connect", () => {
  status.textContent = "";
  desktop.focus();
});
