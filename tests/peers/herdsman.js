// One run of zigbee-herdsman's Controller, as Zigbee2MQTT would drive it: start, pair, use each
// device, stop. The job is the first argument, and the result is printed; both are JSON.
const {on} = require("node:events");
const {Controller, setLogger} = require("zigbee-herdsman");
const {Device} = require("zigbee-herdsman/dist/controller/model");

const job = JSON.parse(process.argv[2]);
const log = (text) => console.error(typeof text === "function" ? text() : text);
setLogger({debug() {}, info: log, warning: log, error: log});

async function pair(controller, count) {
    const interviews = on(controller, "deviceInterview");
    const done = new Set();
    await controller.permitJoin(254);
    for await (const [{status, device}] of interviews) {
        if (status === "failed") throw new Error(`The interview of ${device.ieeeAddr} failed`);
        if (status === "successful" && done.add(device.ieeeAddr).size === count) break;
    }
    await controller.permitJoin(0);
}

async function use(device) {
    const endpoint = device.getEndpoint(1) ?? device.createEndpoint(1);
    const {modelId} = await endpoint.read("genBasic", ["modelId"]);
    if (modelId === "Light") await endpoint.command("genOnOff", "toggle", {});
    return modelId;
}

async function main() {
    const controller = new Controller({
        network: job.network,
        transport: {adapter: "zstack", path: job.port},
        adapter: {disableLED: false},
        databasePath: job.database,
        backupPath: job.backup,
        acceptJoiningDeviceHandler: async () => true,
    });
    const result = {start: await controller.start(), interviewed: [], answered: []};
    if (job.pair) await pair(controller, job.pair);
    for (const [ieee, nwk] of job.known) {
        if (!controller.getDeviceByIeeeAddr(ieee)) {
            Device.create("Unknown", ieee, nwk, ...Array(4), "PENDING");
        }
    }
    const devices = controller.getDevices().filter(({type}) => type !== "Coordinator");
    const visit = async (device) => {
        if (device.interviewState === "SUCCESSFUL") result.interviewed.push(device.modelID);
        await use(device).then((model) => result.answered.push(model), log);
    };
    await Promise.all(devices.map(visit));
    await controller.stop();
    return result;
}

main().then(
    (result) => process.stdout.write(JSON.stringify(result), () => process.exit(0)),
    (error) => process.stderr.write(`${error.stack}\n`, () => process.exit(1)),
);
