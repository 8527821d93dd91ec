// Scales a batch, and draws a transport plan. The sums of each answer are checked here.
import init, { Device } from './pkg/matscale_browser.js';

const [COUNT, SIDE, POINTS] = [20000, 4, 400];
const slider = document.querySelector('input');
const say = (id, text) => { document.getElementById(id).textContent = text; };

let seed = 1;
const random = () => (seed = seed * 48271 % 2147483647) / 2147483647;
const cloud = at => Float32Array.from(Array.from({ length: POINTS }, () => at(random())).flat());
const source = cloud(t => [Math.cos, Math.sin].map(f => 0.5 + (0.3 + 0.1 * random()) * f(2 * Math.PI * t)));
const target = cloud(t => [1.1 + 0.8 * t, 0.45 + 0.3 * Math.sin(9 * t) + 0.1 * random()]);

// The largest relative miss of any row or column of these square matrices.
function largestMiss(entries, side, wanted) {
  const sums = new Float64Array(2 * entries.length / side);
  entries.forEach((entry, k) => {
    const row = Math.floor(k / side);
    sums[2 * row] += entry;
    sums[2 * (row - row % side + k % side) + 1] += entry;
  });
  return sums.reduce((most, sum) => Math.max(most, Math.abs(sum / wanted - 1)), 0);
}

async function solve(id, what, side, wanted, call) {
  const start = performance.now();
  const answer = await call();
  const time = Math.round(performance.now() - start);
  const { entries, converged, device_passes: passes } = answer;
  answer.free();
  const miss = largestMiss(entries, side, wanted);
  say(id, `${what} in ${time} ms, with ${passes} passes on the GPU. The largest miss is ${miss.toExponential(1)}.`);
  return { entries, converged, passes, miss };
}

function draw(plan) {
  const pen = document.querySelector('canvas').getContext('2d');
  const place = (points, k) => [720 * points[2 * k], 720 * points[2 * k + 1]];
  pen.reset();
  plan.forEach((mass, k) => {
    if (mass * POINTS < 0.01) return;
    pen.strokeStyle = `rgb(60 60 60 / ${0.3 * mass * POINTS})`;
    pen.beginPath();
    pen.moveTo(...place(source, Math.floor(k / POINTS)));
    pen.lineTo(...place(target, k % POINTS));
    pen.stroke();
  });
  for (const [points, colour] of [[source, '#0072b2'], [target, '#d55e00']]) {
    pen.fillStyle = colour;
    for (let k = 0; k < POINTS; k++) pen.fillRect(...place(points, k).map(x => x - 3), 6, 6);
  }
}

async function move(device) {
  const reg = 10 ** slider.value;
  const what = `Moved ${POINTS} points at a regularisation of ${reg.toExponential(0)}`;
  const { entries, ...outcome } =
    await solve('transport', what, POINTS, 1 / POINTS, () => device.transport(source, target, reg));
  draw(entries);
  return outcome;
}

async function run() {
  await init();
  const device = await Device.open(new URLSearchParams(location.search).get('adapter'));
  say('device', device.has_gpu ? 'Solving by WebGPU.' : 'This browser offers no GPU, so the CPU solves.');
  const logs = Float32Array.from({ length: COUNT * SIDE * SIDE }, () => 6 * random());
  const what = `Scaled ${COUNT} matrices of ${SIDE}×${SIDE}`;
  const { entries, ...batch } = await solve('batch', what, SIDE, 1, () => device.scale_batch(logs, COUNT, SIDE));
  slider.onchange = () => move(device).catch(error => say('transport', error));
  return { gpu: device.has_gpu, batch, transport: await move(device) };
}

window.result = run();
window.result.catch(error => say('device', error));
