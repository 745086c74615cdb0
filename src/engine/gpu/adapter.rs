//! Finds adapters and chooses among them.

use wgpu::DeviceType;

use crate::diagnostics::{Code, Diagnostic};

/// A GPU, or a program that stands in for one, as a graphics driver offers it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adapter {
    /// As the driver gives it.
    pub name: String,
    /// `vulkan`, `metal` or `dx12`.
    pub backend: String,
    /// The driver's name and version, where it tells them.
    pub driver: String,
    /// Whether it runs shaders on the CPU. Its speed then says nothing about a GPU's.
    pub software: bool,
    /// Such as `0000:01:00.0`, where the driver tells it. Shards and checkpoints do not keep it.
    pub pci_address: Option<String>,
}

/// All that is known of an adapter's size, since wgpu tells neither its lanes nor its memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AdapterKind {
    Discrete,
    /// Or virtual, or of a kind that the driver does not tell.
    Integrated,
    Software,
}

impl AdapterKind {
    pub(super) fn of(adapter: &wgpu::Adapter) -> Self {
        match adapter.get_info().device_type {
            DeviceType::DiscreteGpu => Self::Discrete,
            DeviceType::Cpu => Self::Software,
            _ => Self::Integrated,
        }
    }
}

/// The adapters of this machine, the most capable kind first.
pub fn adapters() -> Vec<Adapter> {
    all().into_iter().map(|(_, adapter)| adapter).collect()
}

fn all() -> Vec<(wgpu::Adapter, Adapter)> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    // Debug builds would otherwise load validation layers, which print and slow everything down.
    descriptor.flags = wgpu::InstanceFlags::empty();
    let instance = wgpu::Instance::new(descriptor.with_env());
    let mut found = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    found.retain(|adapter| {
        adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
    });
    found.sort_by_key(|adapter| match adapter.get_info().device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::IntegratedGpu => 1,
        DeviceType::VirtualGpu | DeviceType::Other => 2,
        DeviceType::Cpu => 3,
    });
    let describe = |adapter: wgpu::Adapter| {
        let info = adapter.get_info();
        let description = Adapter {
            name: info.name,
            backend: info.backend.to_string(),
            driver: format!("{} {}", info.driver, info.driver_info).trim().to_owned(),
            software: info.device_type == DeviceType::Cpu,
            pci_address: Some(info.device_pci_bus_id).filter(|address| !address.is_empty()),
        };
        (adapter, description)
    };
    found.into_iter().map(describe).collect()
}

pub(super) fn choose(wanted: Option<&str>) -> Result<(wgpu::Adapter, Adapter), Diagnostic> {
    let (mut handles, mut found): (Vec<_>, Vec<_>) = all().into_iter().unzip();
    let place = place_among(&found, wanted)?;
    Ok((handles.swap_remove(place), found.swap_remove(place)))
}

/// Of the first adapter, or of the one with this number in the list or this text in its name.
pub(crate) fn place_among(found: &[Adapter], wanted: Option<&str>) -> Result<usize, Diagnostic> {
    if found.is_empty() {
        let help = "install your GPU's Vulkan, Metal or Direct3D 12 driver, or use `--device cpu`\n\
                    to test shaders without a GPU, install lavapipe (`mesa-vulkan-drivers` on Debian)";
        return Err(Diagnostic::new(Code::NoAdapter, "no GPU adapter was found").with_help(help));
    }
    let wanted = wanted.unwrap_or("0");
    let by_number = wanted.parse::<usize>().ok().filter(|&number| number < found.len());
    // A short number is a place in the list. A long one, such as 4090, is part of a name.
    let is_place = wanted.parse::<u8>().is_ok_and(|number| number < 100);
    let named = |adapter: &Adapter| adapter.name.to_lowercase().contains(&wanted.to_lowercase());
    match by_number.or_else(|| found.iter().position(named).filter(|_| !is_place)) {
        Some(place) => Ok(place),
        None => {
            let list = found
                .iter()
                .enumerate()
                .map(|(place, adapter)| format!("\n{place}: {}", adapter.name));
            let help = format!(
                "give the number or part of the name of one of these:{}",
                list.collect::<String>()
            );
            Err(Diagnostic::new(Code::NoAdapter, format!("no adapter matches `{wanted}`"))
                .with_help(help))
        }
    }
}
