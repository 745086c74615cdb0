//! A shard's place on a cluster: its task in a job array, and its GPU.

use std::env;
use std::fs::File;
use std::path::Path;

use paloma_gpu::{Adapter, Device};

use super::devices::has_sound_operators;
use super::failure::Failure;
use super::options::DeviceOptions;

/// The task's place in its array, how many tasks there are, and the array's number.
pub fn array_task(variable: impl Fn(&str) -> Option<String>) -> Result<(u64, u64, u64), String> {
    let read = |name: &str| {
        let name = format!("SLURM_ARRAY_{name}");
        let number = variable(&name).and_then(|text| text.trim().parse::<u64>().ok());
        number.ok_or(format!("`{name}` is not set: run this in a task of `sbatch --array`"))
    };
    let (id, count) = (read("TASK_ID")?, read("TASK_COUNT")?);
    let (first, step) = (read("TASK_MIN").unwrap_or(0), read("TASK_STEP").unwrap_or(1).max(1));
    let place = |id: u64| id.checked_sub(first).filter(|it| it % step == 0).map(|it| it / step);
    let is_even = read("TASK_MAX").ok().is_none_or(|last| place(last) == count.checked_sub(1));
    match place(id).filter(|_| is_even) {
        Some(index) => Ok((index, count, read("JOB_ID").unwrap_or_default())),
        None => Err("the array's tasks are not evenly spaced: give `--shard I/N`".into()),
    }
}

/// A hardware adapter, as far as choosing one needs it.
struct Gpu {
    /// In the list of adapters.
    place: usize,
    name: String,
    address: Option<String>,
}

/// Those of the best one's backend, so that no GPU comes twice.
fn hardware(adapters: &[Adapter]) -> Vec<Gpu> {
    let all = adapters.iter().enumerate();
    let own = all.filter(|(_, it)| !it.software && it.backend == adapters[0].backend);
    own.map(|(place, it)| Gpu { place, name: it.name.clone(), address: it.pci_address.clone() })
        .collect()
}

/// The places of the GPUs that a shard may take. `granted` are Slurm's numbers, if it gave any.
fn candidates(mut gpus: Vec<Gpu>, granted: &[usize]) -> Vec<usize> {
    // Vulkan shows all GPUs unless Slurm confines the job, whatever `CUDA_VISIBLE_DEVICES` says.
    let sees_others = gpus.len() > granted.len() && granted.iter().all(|&gpu| gpu < gpus.len());
    if !granted.is_empty() && sees_others {
        // Slurm numbers a node's GPUs in this order, and Vulkan in one of its own.
        gpus.sort_by(|one, other| one.address.cmp(&other.address));
        return granted.iter().map(|&gpu| gpus[gpu].place).collect();
    }
    // Those that are like the best one round alike.
    gpus.iter().filter(|gpu| gpu.name == gpus[0].name).map(|gpu| gpu.place).collect()
}

/// The first of the GPUs from `start` on that no other process holds, with the lock that holds it.
fn claim(folder: &Path, gpus: &[usize], start: usize) -> (usize, Option<File>) {
    let lock = |gpu: usize| {
        let path = folder.join(format!("paloma-gpu-{gpu}.lock"));
        // Another user's file can be locked, though not written.
        let file = File::create_new(&path).or_else(|_| File::open(&path)).ok()?;
        file.try_lock().ok().map(|()| (gpu, Some(file)))
    };
    let gpu = |turn: usize| gpus[(start + turn) % gpus.len()];
    (0..gpus.len()).map(gpu).find_map(lock).unwrap_or((gpu(0), None))
}

/// Unless the flags name one, picks a GPU for this shard. Gives its place among the adapters, and a
/// lock that keeps other shards off it.
///
/// Under `--device auto` a shard takes a GPU just if Slurm has granted one. That holds for all
/// tasks of an array or for none, so a node that cannot use its GPU fails and takes no other device.
pub fn choose_gpu(
    devices: &DeviceOptions,
    shard: u64,
) -> Result<Option<(usize, Option<File>)>, Failure> {
    let list = ["SLURM_STEP_GPUS", "SLURM_JOB_GPUS"].into_iter().find_map(|it| env::var(it).ok());
    let numbers = list.iter().flat_map(|list| list.split(','));
    let granted: Vec<usize> = numbers.filter_map(|number| number.trim().parse().ok()).collect();
    let device = devices.device()?;
    let wants_gpu = device == Device::Gpu || device == Device::Auto && !granted.is_empty();
    if devices.adapter.is_some() || !wants_gpu {
        return Ok(None);
    }
    let unusable = |problem: &str| {
        let advice = "leave this node out, or give all shards `--device cpu`";
        Failure::Scheduler(format!("Slurm gave this shard a GPU, but {problem}: {advice}"))
    };
    let places = candidates(hardware(&paloma_gpu::adapters()), &granted);
    if places.is_empty() {
        return if granted.is_empty() { Ok(None) } else { Err(unusable("no driver offers one")) };
    }
    let (place, lock) = claim(&env::temp_dir(), &places, shard as usize);
    if device == Device::Auto && !has_sound_operators(place)? {
        return Err(unusable("it fails `paloma-gpu devices --check`"));
    }
    Ok(Some((place, lock)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_on_a_node_take_different_gpus_while_there_are_any() {
        let folder = tempfile::tempdir().unwrap();
        let mut held = Vec::from([0, 3, 6, 7].map(|shard| claim(folder.path(), &[0, 1, 2], shard)));
        let taken: Vec<_> = held.iter().map(|(gpu, lock)| (*gpu, lock.is_some())).collect();
        assert_eq!(taken, [(0, true), (1, true), (2, true), (1, false)]);
        held.remove(2);
        assert_eq!(claim(folder.path(), &[0, 1, 2], 0).0, 2);
    }

    #[test]
    fn slurm_s_numbers_follow_the_bus_unless_the_job_sees_only_its_own_gpus() {
        let among = |buses: &[&str], granted: &[usize]| {
            let gpu = |(place, bus)| Gpu {
                place,
                name: "any".into(),
                address: Some(format!("0000:{bus}:00.0")),
            };
            candidates(buses.iter().enumerate().map(gpu).collect(), granted)
        };
        let node = ["c1", "01", "81", "41"];
        assert_eq!([among(&node, &[0]), among(&node, &[1, 3])], [vec![1], vec![3, 0]]);
        assert_eq!([among(&["81"], &[2]), among(&["c1", "41"], &[1, 3])], [vec![0], vec![0, 1]]);
        assert_eq!([among(&node, &[]), among(&[], &[0])], [vec![0, 1, 2, 3], vec![]]);
    }

    #[test]
    fn an_array_may_start_anywhere_and_have_steps() {
        let task = |values: [u64; 6]| {
            let names = ["_ID", "_COUNT", "_MIN", "_MAX", "_STEP"].map(|end| format!("TASK{end}"));
            let place = |name: &str| names.iter().position(|it| name.ends_with(it)).unwrap_or(5);
            array_task(|name| Some(values[place(name)].to_string()))
        };
        assert_eq!(task([4, 4, 1, 4, 1, 77]), Ok((3, 4, 77)));
        assert_eq!(task([20, 3, 10, 30, 10, 77]), Ok((1, 3, 77)));
        assert!(task([1, 3, 0, 7, 1, 77]).is_err() && array_task(|_| None).is_err());
    }
}
